pub fn rewrite() -> anyhow::Result<()> {
    super::results::Results::read()?.get("");
    Ok(())
}
