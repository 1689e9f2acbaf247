// SPDX-License-Identifier: GPL-2.0

//! `lfocpd.conf` and the daemon's command line.
//!
//! No shell's rules fit: a value may have spaces without quotes, and systemd's cgroups have
//! backslashes in their names. So a value ends only where a comment or a known parameter begins.

use crate::parameters::{Parameters, Quoted};
use anyhow::{bail, ensure, Context, Result};
use std::{
    collections::BTreeMap,
    fs::File,
    io::{ErrorKind, Read},
    path::{Path, PathBuf},
};

/// The file that is read if none is named, and if it is there.
pub const DEFAULT_FILE: &str = "/etc/lfocpd.conf";
const MAX_FILE_BYTES: usize = 1 << 20;
/// Twice the longest value.
const MAX_LINE_BYTES: usize = 8 << 10;
/// Each opening quote, with its closing one. Word processors curl them.
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// Where the parameters come from at the start, and at each SIGHUP.
pub struct Sources {
    /// Without one, [`DEFAULT_FILE`].
    pub file: Option<PathBuf>,
    /// Each is one `NAME=VALUE`, which overrules the file.
    pub words: Vec<String>,
}

impl Sources {
    /// Tells `warn` of what is allowed but may not be meant.
    pub fn read(&self, warn: &mut dyn FnMut(String)) -> Result<Parameters> {
        let path = self.file.as_deref().unwrap_or(Path::new(DEFAULT_FILE));
        let mut bytes = Vec::new();
        let limit = MAX_FILE_BYTES as u64 + 1;
        match File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.file.is_none() => {}
            outcome => _ = outcome.with_context(|| format!("cannot read {}", path.display()))?,
        }
        let mut parameters = parse_file(path, &bytes, warn)?;
        for word in &self.words {
            let (name, value) = whole(word)?;
            parameters.set(&name, value)?;
        }
        Ok(parameters)
    }
}

fn parse_file(path: &Path, bytes: &[u8], warn: &mut dyn FnMut(String)) -> Result<Parameters> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    let lines = lines(&text);
    let place = |number: usize| format!("{}:{number}", path.display());
    if let Some((number, _)) = lines.iter().find(|(_, line)| line.len() > MAX_LINE_BYTES) {
        let place = place(*number);
        bail!(
            "{place}: the line has over {MAX_LINE_BYTES} bytes; check that this is the right file"
        );
    }
    ensure!(
        bytes.len() <= MAX_FILE_BYTES,
        "{} has over {MAX_FILE_BYTES} bytes; check that this is the right file",
        path.display()
    );

    let mut parameters = Parameters::default();
    let mut set_on = BTreeMap::new();
    for (number, line) in lines {
        for name in apply(&mut parameters, &line).with_context(|| place(number))? {
            if let Some(earlier) = set_on.insert(name.clone(), number) {
                let place = place(number);
                warn(format!(
                    "{place}: this {name} replaces that of line {earlier}; remove one"
                ));
            }
        }
    }
    Ok(parameters)
}

/// Numbers the lines that say something, and joins those that end in a backslash as modprobe does.
fn lines(text: &str) -> Vec<(usize, String)> {
    let mut lines = Vec::<(usize, String)>::new();
    let mut continues = false;
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        let line = line.trim();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        // A comment may end in anything.
        let start = line.strip_suffix('\\').filter(|start| !start.contains('#'));
        match lines.last_mut() {
            Some((_, earlier)) if continues => earlier.push_str(start.unwrap_or(line)),
            _ => lines.push((number, start.unwrap_or(line).to_owned())),
        }
        continues = start.is_some();
    }
    lines
}

/// Sets the parameters of one `line`, and returns their names.
fn apply(parameters: &mut Parameters, line: &str) -> Result<Vec<String>> {
    let is_valid = |(name, value): &(String, &str)| Parameters::default().set(name, value).is_ok();
    let assignments = match (split(line), whole(line)) {
        (Ok(several), _) if several.first().is_none_or(is_valid) => several,
        // A file of version 1 has one parameter on a line, and its paths may have anything in them.
        (_, Ok(only)) if only.0 == "priorities" && is_valid(&only) => vec![only],
        (several, _) => several?,
    };
    let mut names = Vec::new();
    for (name, value) in assignments {
        ensure!(
            !value.contains([char::REPLACEMENT_CHARACTER, '\0']),
            "the value is not UTF-8 text; save the file as that"
        );
        parameters.set(&name, value)?;
        ensure!(!names.contains(&name), "{name} is there twice; remove one");
        names.push(name);
    }
    Ok(names)
}

/// Reads `text` as one `NAME=VALUE`.
fn whole(text: &str) -> Result<(String, &str)> {
    let (name, value) = name_and_rest(text)?;
    let value = value.trim();
    let unquote = |&(open, close): &(char, char)| value.strip_prefix(open)?.strip_suffix(close);
    Ok((name, QUOTES.iter().find_map(unquote).unwrap_or(value)))
}

/// Reads `line` as any number of them, and perhaps a comment.
fn split(line: &str) -> Result<Vec<(String, &str)>> {
    let mut assignments = Vec::new();
    let mut rest = without_options(line)?;
    while !rest.is_empty() && !rest.starts_with('#') {
        let (name, after) = name_and_rest(rest)?;
        let (value, after) = value_and_rest(after)?;
        assignments.push((name, value));
        rest = after.trim_start_matches(',').trim_start();
    }
    Ok(assignments)
}

/// Takes modprobe's `options lfocp` off the start of `line`.
fn without_options(line: &str) -> Result<&str> {
    let (first, rest) = first_word(line);
    if !first.eq_ignore_ascii_case("options") {
        return Ok(line);
    }
    let (module, rest) = first_word(rest);
    ensure!(
        ["lfocp", "lfocpd"].contains(&module.to_ascii_lowercase().as_str()),
        "these are options of {}; write `options lfocp NAME=VALUE`, or only NAME=VALUE",
        Quoted(module)
    );
    Ok(rest)
}

fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// The kernel too takes dashes for underscores, and the module's name before a parameter's.
fn name_and_rest(text: &str) -> Result<(String, &str)> {
    let Some((name, rest)) = text.split_once('=') else {
        bail!(
            "{} is not NAME=VALUE; write it as in policy=refined",
            Quoted(text)
        );
    };
    let name = name.trim().to_ascii_lowercase().replace('-', "_");
    Ok((name.trim_start_matches("lfocp.").to_owned(), rest))
}

fn value_and_rest(text: &str) -> Result<(&str, &str)> {
    let start = text.trim_start();
    for (open, close) in QUOTES {
        if let Some(inside) = start.strip_prefix(open) {
            let unclosed = || format!("the quote in {} is not closed; close it", Quoted(start));
            return inside.split_once(close).with_context(unclosed);
        }
    }
    // Only a path can have a hash in it, or a space that does not follow a list's comma.
    let is_path = start.starts_with('/');
    let (mut follows_space, mut is_first) = (false, true);
    for (index, character) in text.char_indices() {
        let rest = &text[index..];
        let begins_word = follows_space && !character.is_whitespace();
        let is_comment = character == '#' && (follows_space || !is_path);
        let is_item =
            || text[..index].trim_end().ends_with(',') && !first_word(rest).0.contains('=');
        let is_beyond = begins_word && !is_first && !is_path && !is_item();
        if is_comment || is_beyond || begins_word && begins_parameter(rest) {
            return Ok((text[..index].trim().trim_end_matches(','), rest));
        }
        follows_space = character.is_whitespace();
        is_first &= follows_space;
    }
    Ok((text.trim(), ""))
}

fn begins_parameter(text: &str) -> bool {
    name_and_rest(text).is_ok_and(|(name, _)| Parameters::NAMES.contains(&name.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: impl AsRef<[u8]>) -> Result<Parameters> {
        parse_file(Path::new("conf"), bytes.as_ref(), &mut |_| ())
    }

    fn values(parameters: Parameters) -> Vec<String> {
        Vec::from_iter(
            Parameters::NAMES
                .iter()
                .map(|name| parameters.get(name).unwrap()),
        )
    }

    #[test]
    fn what_people_type_gives_what_the_clean_file_does() {
        let clean = values(read("policy=refined\nperiod_ms=100\npriorities=/a:batch\n").unwrap());
        assert_ne!(clean, values(Parameters::default()));
        for text in [
            "policy=refined # for now\nperiod_ms=100#ms\npriorities=/a:batch\t# period_ms=20",
            "policy='refined'\nperiod_ms=\"100\" # it's quick\npriorities=“/a:batch”",
            "POLICY=Refined\nPeriod-MS = 100\n; a remark\nPRIORITIES= /a:batch",
            "priorities=/a:batch policy = refined\u{a0}period_ms=100",
            "policy='refined', priorities=/a:batch, period_ms=100, miss_event=AUTO",
            "options lfocp policy=refined period_ms=100 priorities=\"/a:batch\"",
            "options\tlfocp policy=refined \\\n  period_ms=100 \\\n  priorities=/a:batch",
            "lfocp.policy=refined lfocp.period_ms=100 cgroup= priorities=/a:batch enabled=yes",
            "\u{feff}# A remark\r\n\r\n policy = refined\r\nperiod_ms=100\rpriorities=/a:batch",
        ] {
            assert_eq!(values(read(text).unwrap()), clean, "{text}");
        }
        let text = "\u{feff}policy=refined\r\nperiod_ms=100\r\npriorities=/a:batch\r\n";
        let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        assert_eq!(values(read(utf16).unwrap()), clean);
        assert_eq!(
            read("MISS_EVENT=0X412E")
                .unwrap()
                .get("miss_event")
                .unwrap(),
            "0x412e"
        );
        let latin1 = b"# f\xfcr jetzt\npolicy=refined period_ms=100 priorities=/a:batch";
        assert_eq!(values(read(latin1).unwrap()), clean);
    }

    #[test]
    fn paths_of_version_1_keep_all_their_characters() {
        for (name, value) in [
            ("priorities", "/a=b:batch, /it's here:protect"),
            ("priorities", r"/machine.slice/machine-qemu\x2d1.scope:200"),
            ("priorities", "/a #1:batch"),
            ("priorities", "/a tick=1:batch"),
            ("cgroup", "/my jobs/no#1"),
        ] {
            let parameters = read(format!("{name}={value}\n")).unwrap();
            assert_eq!(parameters.get(name).unwrap(), value);
        }
    }

    #[test]
    fn a_list_may_have_spaces_after_its_commas() {
        let text =
            "annotation_namespaces=shop, jobs, qos_priorities=burstable:7, besteffort:batch # now";
        let parameters = read(text).unwrap();
        let found =
            ["annotation_namespaces", "qos_priorities"].map(|name| parameters.get(name).unwrap());
        assert_eq!(found, ["shop,jobs", "burstable:7,besteffort:batch"]);
    }

    #[test]
    fn the_later_of_two_lines_counts_and_that_is_said() {
        let mut warnings = Vec::new();
        let text = b"policy=lfoc\n\npolicy=refined";
        let parameters = parse_file(Path::new("conf"), text, &mut |it| warnings.push(it));
        assert_eq!(parameters.unwrap().get("policy").unwrap(), "refined");
        assert_eq!(
            warnings,
            ["conf:3: this policy replaces that of line 1; remove one"]
        );
    }

    #[test]
    fn the_command_line_overrules_the_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "policy=lfoc\nperiod_ms=20\n").unwrap();
        let sources = Sources {
            file: Some(file.path().into()),
            words: vec!["policy=refined".into(), "max-groups=3".into()],
        };
        let parameters = sources.read(&mut |_| ()).unwrap();
        let found = ["policy", "period_ms", "max_groups"].map(|it| parameters.get(it).unwrap());
        assert_eq!(found, ["refined", "20", "3"]);
    }

    #[test]
    fn a_mistake_is_named_briefly_with_its_line() {
        let long = "a".repeat(5000);
        for (text, reason) in [
            (
                "\nperiod_ms=9",
                ":2: period_ms: \"9\" is not valid; it must be a whole",
            ),
            ("polcy=lfoc", ":1: there is no parameter \"polcy\""),
            (
                "policy=lfoc perod_ms=20",
                ":1: there is no parameter \"perod_ms\"",
            ),
            ("refined\x1b", ":1: \"refined\\u{1b}\" is not NAME=VALUE"),
            ("period_ms=100 ms", ":1: \"ms\" is not NAME=VALUE"),
            ("priorities=a:1", ":1: priorities: entry 1"),
            ("high_mpkc=7,5", ":1: high_mpkc: \"7,5\" is not valid"),
            ("policy='lfoc", ":1: the quote in \"'lfoc\" is not closed"),
            ("policy=lfoc policy=refined", ":1: policy is there twice"),
            (
                "priorities=/a:batch priorities=/b:1",
                ":1: priorities is there twice",
            ),
            (
                "options kvm policy=lfoc",
                ":1: these are options of \"kvm\"",
            ),
            ("cgroup=/f\u{fffd}r", ":1: the value is not UTF-8"),
            (&long, "\"... is not NAME=VALUE"),
            (&format!("{long}=1"), "\"...; `lfocpd --help`"),
            (
                &format!("#\n{}", "a".repeat(2 << 20)),
                ":2: the line has over 8192 bytes",
            ),
            (&"#\n".repeat(1 << 20), "conf has over 1048576 bytes"),
        ] {
            let error = format!("{:#}", read(text).err().unwrap());
            assert!(error.contains(reason) && error.len() < 200, "{error}");
        }
    }
}
