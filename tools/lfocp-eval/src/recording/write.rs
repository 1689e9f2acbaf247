// SPDX-License-Identifier: GPL-2.0

//! Writes a recording, block by block.

use super::{Description, Program, MAGIC, VERSION};
use flate2::{write::GzEncoder, Compression};
use std::io::{self, Write};

/// A block is ended once it has so many bytes of tapes, or so many programs.
const FULL_BYTES: usize = 1 << 20;
const FULL_PROGRAMS: usize = 1024;

/// Each call leaves whole blocks in its output, so a writer that is killed loses nothing before.
pub struct Writer<W> {
    output: W,
    written: u64,
}

impl<W: Write> Writer<W> {
    /// Begins a recording in `output`.
    pub fn begin(mut output: W, description: &Description) -> io::Result<Self> {
        let title = [MAGIC, format!("{VERSION}\n").as_bytes()].concat();
        output.write_all(&title)?;
        let mut this = Self {
            output,
            written: title.len() as u64,
        };
        this.block(b'D', &serde_json::to_vec(description)?)?;
        Ok(this)
    }

    /// Adds or replaces some `programs`.
    pub fn programs(&mut self, programs: &[Program]) -> io::Result<()> {
        for some in programs.chunks(FULL_PROGRAMS) {
            self.block(b'P', &serde_json::to_vec(some)?)?;
        }
        Ok(())
    }

    /// Adds the next piece of the tape of each L3 with these ids.
    pub fn tapes<'a>(
        &mut self,
        pieces: impl IntoIterator<Item = (u32, &'a [u8])>,
    ) -> io::Result<()> {
        let mut pieces = pieces
            .into_iter()
            .filter(|(_, piece)| !piece.is_empty())
            .peekable();
        let mut bytes = Vec::new();
        while let Some((llc, piece)) = pieces.next() {
            bytes.extend(llc.to_le_bytes());
            bytes.extend((piece.len() as u32).to_le_bytes());
            bytes.extend(piece);
            if bytes.len() >= FULL_BYTES || pieces.peek().is_none() {
                self.block(b'T', &bytes)?;
                bytes.clear();
            }
        }
        Ok(())
    }

    /// Ends it, and returns its size.
    pub fn end(mut self) -> io::Result<u64> {
        self.block(b'E', &[])?;
        Ok(self.written)
    }

    fn block(&mut self, kind: u8, bytes: &[u8]) -> io::Result<()> {
        let mut packer = GzEncoder::new(Vec::new(), Compression::default());
        packer.write_all(&[kind])?;
        packer.write_all(bytes)?;
        let packed = packer.finish()?;
        self.written += packed.len() as u64;
        self.output.write_all(&packed)?;
        self.output.flush()
    }
}
