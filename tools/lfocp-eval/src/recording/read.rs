// SPDX-License-Identifier: GPL-2.0

//! Reads a recording as a stream, as far as it is whole.

use super::{Description, Program, MAGIC, MAX_BLOCK_BYTES, VERSION};
use flate2::bufread::GzDecoder;
use std::{
    fmt,
    io::{self, BufRead, Read},
};

/// Why nothing of a file can be used.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The system would not let it be read.
    #[error("cannot read it: {0}")]
    Unreadable(#[from] io::Error),
    /// It is some other file.
    #[error("it is not a recording; name a file that `lfocpctl record` has written")]
    Foreign,
    /// It has a version that this release does not know.
    #[error("it is in version {0} of the format, and this lfocpctl reads up to {VERSION}; use a later one")]
    TooNew(u32),
    /// Not even its description is whole.
    #[error(
        "it is cut or damaged before its first block ends, so none of it is whole; record again"
    )]
    Empty,
}

/// What a recording has after its description.
pub enum Block {
    /// Programs that are new, or have new curves.
    Programs(Vec<Program>),
    /// The next pieces of some L3s' tapes, with those L3s' ids.
    Tapes(Vec<(u32, Vec<u8>)>),
}

/// How a recording ends. Each fault has the bytes that are whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// As it should.
    Whole,
    /// The rest is missing.
    Cut(u64),
    /// The next block makes no sense.
    Damaged(u64),
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole => f.write_str("it is whole"),
            Self::Cut(whole) => write!(f, "it is cut, and what is whole ends at byte {whole}"),
            Self::Damaged(whole) => {
                write!(f, "it is damaged, and what is whole ends at byte {whole}")
            }
        }
    }
}

/// Holds one block at a time.
pub struct Reader<R> {
    /// What the recording is of.
    pub description: Description,
    input: Counted<R>,
    /// Where the last block that was read begins.
    block_start: u64,
}

impl<R: BufRead> Reader<R> {
    /// Reads up to the end of the description.
    pub fn open(input: R) -> Result<Self, Fault> {
        let mut input = Counted { input, count: 0 };
        let mut title = Vec::new();
        (&mut input)
            .take(MAGIC.len() as u64 + 12)
            .read_until(b'\n', &mut title)?;
        let version = title.strip_prefix(MAGIC).ok_or(Fault::Foreign)?;
        let version = String::from_utf8_lossy(version).trim_end().parse();
        match version.map_err(|_| Fault::Empty)? {
            0..=VERSION => {}
            later => return Err(Fault::TooNew(later)),
        }

        let mut this = Self {
            description: Description::default(),
            block_start: input.count,
            input,
        };
        let bytes = this.unpack().map_err(|_| Fault::Empty)?;
        let json = bytes.strip_prefix(b"D").ok_or(Fault::Empty)?;
        this.description = serde_json::from_slice(json).map_err(|_| Fault::Empty)?;
        Ok(this)
    }

    /// How many bytes have been read.
    pub fn position(&self) -> u64 {
        self.input.count
    }

    /// The ending if the caller finds that the last block makes no sense.
    pub fn damage(&self) -> Ending {
        Ending::Damaged(self.block_start)
    }

    /// Returns the next block, or how the recording ends.
    pub fn next_block(&mut self) -> Result<Block, Ending> {
        loop {
            let block = match self.unpack()?.split_first() {
                Some((b'P', json)) => serde_json::from_slice(json).ok().map(Block::Programs),
                Some((b'T', bytes)) => pieces(bytes).map(Block::Tapes),
                Some((b'E', _)) => return Err(self.end()),
                // Later releases may add kinds.
                _ => continue,
            };
            return block.ok_or(self.damage());
        }
    }

    /// Files that were joined end to end must not pass for the first alone.
    fn end(&mut self) -> Ending {
        match self.input.fill_buf() {
            Ok([]) => Ending::Whole,
            _ => Ending::Damaged(self.input.count),
        }
    }

    fn unpack(&mut self) -> Result<Vec<u8>, Ending> {
        self.block_start = self.input.count;
        let mut bytes = Vec::new();
        let unpacker = GzDecoder::new(&mut self.input);
        match unpacker
            .take(MAX_BLOCK_BYTES as u64 + 1)
            .read_to_end(&mut bytes)
        {
            Ok(length) if length <= MAX_BLOCK_BYTES => Ok(bytes),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Ending::Cut(self.block_start))
            }
            _ => Err(self.damage()),
        }
    }
}

fn pieces(mut bytes: &[u8]) -> Option<Vec<(u32, Vec<u8>)>> {
    let mut pieces = Vec::new();
    while !bytes.is_empty() {
        let (llc, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let piece;
        (piece, bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        pieces.push((u32::from_le_bytes(*llc), piece.to_vec()));
    }
    Some(pieces)
}

/// Counts the bytes that are taken from a pipe or a file.
struct Counted<R> {
    input: R,
    count: u64,
}

impl<R: BufRead> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        self.count += length as u64;
        Ok(length)
    }
}

impl<R: BufRead> BufRead for Counted<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, length: usize) {
        self.count += length as u64;
        self.input.consume(length);
    }
}
