// SPDX-License-Identifier: GPL-2.0

//! The mix file: a shell command on each line, which `NAME:` or `NAME (N cpus):` may precede.

use anyhow::{bail, ensure, Context, Result};
use lfocp_core::escape::Escaped;
use lfocp_eval::input::MAX_FILE_BYTES;
use std::{fs::File, io::Read, path::Path};

const MAX_NAME_CHARS: usize = 32;

/// One program of a mix.
#[derive(Debug, PartialEq)]
pub struct Entry {
    /// Unique in its mix, and free of control characters.
    pub name: String,
    pub command: String,
    pub cpus: usize,
}

pub fn read(path: &Path) -> Result<Vec<Entry>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    parse(&bytes).with_context(|| path.display().to_string())
}

fn parse(bytes: &[u8]) -> Result<Vec<Entry>> {
    // These commands run as root, so only a byte-order mark may change the encoding: no guessing.
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    ensure!(
        !is_malformed && !text.contains('\0') && bytes.len() as u64 <= MAX_FILE_BYTES,
        "this is not a list of commands in UTF-8; save it as such"
    );

    let mut entries: Vec<Entry> = Vec::new();
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let mut entry = entry(line).with_context(|| format!("line {number}"))?;
        if entries.iter().any(|other| other.name == entry.name) {
            entry.name += &format!("#{}", entries.len() + 1);
        }
        entries.push(entry);
    }
    ensure!(
        entries.len() >= 2,
        "a mix needs two programs or more; write a shell command on each line"
    );
    Ok(entries)
}

fn entry(line: &str) -> Result<Entry> {
    ensure!(
        !line.ends_with('\\') && !line.ends_with('&'),
        "a command must end on its line and stay in the foreground; remove the last `\\` or `&`"
    );
    let Some((name, cpus, command)) = split_label(line) else {
        return Ok(Entry {
            name: program_name(line),
            command: line.to_owned(),
            cpus: 1,
        });
    };
    ensure!(!command.is_empty(), "add a command after the colon");
    ensure!(
        name.chars().count() <= MAX_NAME_CHARS,
        "shorten the name to {MAX_NAME_CHARS} characters"
    );
    Ok(Entry {
        name: name.to_owned(),
        command: command.to_owned(),
        cpus: cpus.map_or(Ok(1), cpu_count)?,
    })
}

/// Splits `NAME (CPUS): COMMAND`. No shell command starts like that.
fn split_label(line: &str) -> Option<(&str, Option<&str>, &str)> {
    let (label, command) = line.split_once(':')?;
    let (name, cpus) = match label.split_once('(') {
        Some((name, rest)) => (name.trim(), Some(rest.trim().strip_suffix(')')?)),
        None => (label, None),
    };
    let is_plain = |it: char| it.is_alphanumeric() || "_-+.".contains(it);
    (!name.is_empty() && name.chars().all(is_plain)).then_some((name, cpus, command.trim()))
}

fn cpu_count(text: &str) -> Result<usize> {
    let text = text.to_lowercase();
    let number = text.trim().trim_end_matches('s').strip_suffix("cpu");
    match number.and_then(|it| it.trim().parse::<u16>().ok()) {
        Some(count @ 1..) => Ok(count.into()),
        _ => bail!("write the number of CPUs as in `name (4 cpus): command`"),
    }
}

/// Names a command after the first word that does not set a variable.
fn program_name(command: &str) -> String {
    let word = command.split_whitespace().find(|it| !it.contains('='));
    let file = word.and_then(|it| it.rsplit('/').next()).unwrap_or("");
    let name = Escaped(file.as_bytes()).to_string();
    name.chars().take(MAX_NAME_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIX: &str = "# A remark\n\ndb: sqlite3 :memory: 'select 1'\n\
        pigz (4 CPUs): pigz -p4 <big\n  LC_ALL=C /usr/bin/sort a:b\n./sort\x1b x\nsort y\n";

    fn error(text: impl AsRef<[u8]>) -> String {
        format!("{:#}", parse(text.as_ref()).unwrap_err())
    }

    #[test]
    fn programs_get_names_of_their_own_and_keep_their_commands() {
        let entries = parse(MIX.as_bytes()).unwrap();
        let seen = entries.iter().map(|it| (&*it.name, it.cpus, &*it.command));
        assert_eq!(
            Vec::from_iter(seen),
            [
                ("db", 1, "sqlite3 :memory: 'select 1'"),
                ("pigz", 4, "pigz -p4 <big"),
                ("sort", 1, "LC_ALL=C /usr/bin/sort a:b"),
                ("sort\\x1b", 1, "./sort\x1b x"),
                ("sort#5", 1, "sort y"),
            ]
        );
    }

    #[test]
    fn other_editors_files_read_the_same() {
        let windows = format!("\u{feff}{}", MIX.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [utf16, windows.into(), Vec::from(MIX.replace('\n', "\r"))] {
            assert_eq!(parse(&bytes).unwrap(), parse(MIX.as_bytes()).unwrap());
        }
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        assert!(error("a\r\n\r\nb:\r\n").starts_with("line 3: add a command"));
        assert!(error("a (0 cpus): x\nb").starts_with("line 1: write the number"));
        assert!(error("a (many): x\nb").starts_with("line 1: write the number"));
        assert!(error("a\nb &").starts_with("line 2: a command must end"));
        assert!(error("a \\\n b").starts_with("line 1: a command must end"));
        assert!(error("# a\nb").starts_with("a mix needs two"));
        assert!(error(b"caf\xe9\nb").contains("UTF-8"));
    }
}
