//! The results of a pilot's passes, from which a stopped pilot is taken up again.
//!
//! A pilot is a pure function of those, so running it anew on the stored ones brings it to where it
//! was. Each is known by a hash of its points. From the first that does not match, they are dropped.

use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::merger::Merger;

const MARK: &[u8] = b"ulam-pilot";

/// A pilot that has noted more than this goes on without.
const MAX_BYTES: usize = 1 << 26;

#[derive(Default)]
pub struct Journal {
    /// The hash of each pass, and its chunks so far as bytes.
    entries: Vec<(u64, Vec<u8>)>,
    /// The entry of the next pass, while a pilot is under way.
    next: Option<usize>,
    /// Whether the function has given other values than the stored ones.
    pub is_foreign: bool,
}

pub fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = FxHasher::default();
    hasher.write(env!("CARGO_PKG_VERSION").as_bytes());
    hasher.write(bytes);
    hasher.finish()
}

impl Journal {
    pub fn open(&mut self) {
        self.next = Some(0);
    }

    pub fn is_open(&self) -> bool {
        self.next.is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// What is stored of the next pass, and whether its values are due to be compared with the function's.
    pub(super) fn recall(&mut self, key: u64) -> (Merger, bool) {
        let next = self.next.unwrap_or(0);
        let stored = self.entries.get(next).filter(|entry| entry.0 == key);
        let merger = stored.and_then(|entry| postcard::from_bytes(&entry.1).ok());
        if merger.is_none() {
            self.entries.truncate(next);
            self.entries.push((key, Vec::new()));
        }
        (
            merger.unwrap_or_default(),
            next & next.wrapping_sub(1) == 0 || next + 3 > self.entries.len(),
        )
    }

    /// Notes how far the present pass has come, and goes on to the next if it `is_done`.
    pub(super) fn note(&mut self, merger: &Merger, is_done: bool) {
        let Some(next) = self.next.filter(|&next| next < self.entries.len()) else { return };
        self.entries[next].1 = postcard::to_allocvec(merger).unwrap_or_default();
        let is_full = self.entries.iter().map(|entry| entry.1.len()).sum::<usize>() > MAX_BYTES;
        self.next = (!is_full).then_some(next + usize::from(is_done));
    }

    /// Its bytes, their hash, their number and a mark, to go after a stored state.
    pub fn append_to(&self, state: &mut Vec<u8>) {
        if let (false, Ok(bytes)) = (self.is_empty(), postcard::to_allocvec(&self.entries)) {
            let words = [hash(&bytes), bytes.len() as u64].map(u64::to_le_bytes);
            state.extend([&bytes[..], words.as_flattened(), MARK].concat());
        }
    }

    /// The state before it, and the journal. One from another release, or a damaged one, is empty.
    pub fn split_from(bytes: &[u8]) -> (&[u8], Self) {
        let split = || {
            let (rest, count) = bytes.strip_suffix(MARK)?.split_last_chunk()?;
            let (rest, check) = rest.split_last_chunk()?;
            let (state, own) =
                rest.split_at(rest.len().checked_sub(u64::from_le_bytes(*count) as usize)?);
            let entries =
                postcard::from_bytes(own).ok().filter(|_| hash(own) == u64::from_le_bytes(*check));
            Some((state, Self { entries: entries.unwrap_or_default(), ..Self::default() }))
        };
        split().unwrap_or((bytes, Self::default()))
    }
}
