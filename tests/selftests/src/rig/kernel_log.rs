// SPDX-License-Identifier: GPL-2.0

//! What the kernel logs from now on.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    os::unix::fs::OpenOptionsExt,
};

use anyhow::{ensure, Result};
use rustix::fs::OFlags;

pub struct KernelLog(File);

impl KernelLog {
    pub fn follow() -> Result<Self> {
        let nonblocking = OFlags::NONBLOCK.bits().try_into()?;
        let mut file = File::options()
            .read(true)
            .custom_flags(nonblocking)
            .open("/dev/kmsg")?;
        file.seek(SeekFrom::End(0))?;
        Ok(Self(file))
    }

    /// The module's lines since the last call. Of the daemon's, its decisions are no news.
    pub fn lines(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut record = [0; 4096];
        while let Ok(length) = self.0.read(&mut record) {
            lines.push(String::from_utf8_lossy(&record[..length]).into_owned());
        }
        lines.retain(|line| line.contains("lfocp: ") || line.contains("lfocpd: "));
        lines.retain(|line| !line.contains(";lfocpd: decision"));
        lines
    }

    /// Fails unless one of the module's lines since the last call has all of `words`.
    pub fn expect(&mut self, words: &[&str]) -> Result<()> {
        let lines = self.lines();
        let has_all = |line: &String| words.iter().all(|word| line.contains(word));
        ensure!(
            lines.iter().any(has_all),
            "{words:?} is not in the log: {lines:#?}"
        );
        Ok(())
    }
}
