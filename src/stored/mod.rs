//! What users keep: checkpoints and trained maps. `docs/long-runs.md` gives the formats.
//!
//! The types here are frozen, so that the engine's can change. `frozen` converts between the two.
//! `common` has the types that all versions share, and each version has a file with its own. Only
//! the newest is written.

mod common;
mod frozen;
mod version1;
mod version2;

use std::collections::BTreeMap;

use frozen::{Frozen, Thawed};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::state::State;
use crate::engine::supervisor::Saved;
use crate::error::{Error, Result};
use crate::maps::Interval;
use crate::maps::mixture::Mixture;

/// Version 3 has the types of version 2. Its fingerprints hold every component.
const VERSION: u32 = 3;

/// What a pilot learned, as `ulam.TrainedMap` holds it.
#[derive(Clone)]
pub struct Trained {
    pub mixture: Mixture,
    /// Of the problem that it was trained on.
    pub intervals: Vec<Interval>,
}

/// Version 1 has no such envelope.
#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    version: u32,
    contents: T,
}

fn write(contents: impl Serialize) -> Result<Vec<u8>> {
    rmp_serde::to_vec_named(&Envelope { version: VERSION, contents })
        .map_err(|it| Error::Foreign(it.into()))
}

/// Reads the types of version 1, or those of the later versions.
fn read<First: DeserializeOwned, Second: DeserializeOwned, T>(
    bytes: &[u8],
    what: &str,
    of_first: impl FnOnce(First) -> Option<T>,
    of_second: impl FnOnce(Second) -> Option<T>,
) -> Result<T> {
    #[derive(Deserialize)]
    struct Peek {
        version: Option<u32>,
    }
    let damaged = || {
        Error::Invalid(format!(
            "{what} is damaged: its contents are not valid. Start anew without it"
        ))
    };
    // Each type that reads MessagePack directly takes a copy of the whole decoder, which is slow to build.
    let tree: ciborium::Value = rmp_serde::from_slice(bytes).map_err(|_| damaged())?;
    let found = match tree.deserialized::<Peek>().map_err(|_| damaged())?.version {
        None => tree.deserialized().ok().and_then(of_first),
        Some(2..=VERSION) => {
            tree.deserialized::<Envelope<Second>>().ok().and_then(|it| of_second(it.contents))
        }
        Some(version) => {
            return Err(Error::Invalid(format!(
                "{what} has format version {version}, which needs a newer ulam"
            )));
        }
    };
    found.ok_or_else(damaged)
}

type Runs<Plan> = BTreeMap<String, common::State<Plan>>;

fn thaw_runs<Plan: Thawed<crate::engine::Plan>>(runs: Runs<Plan>) -> Option<Saved> {
    runs.into_iter()
        .map(|(key, state)| Some((key, state.thaw().filter(State::is_coherent)?)))
        .collect()
}

pub fn write_runs(saved: &Saved) -> Result<Vec<u8>> {
    write(Runs::<version2::Plan>::from_iter(
        saved.iter().map(|(key, state)| (key.clone(), Frozen::freeze(state))),
    ))
}

pub fn read_runs(bytes: &[u8]) -> Result<Saved> {
    read(bytes, "the checkpoint", thaw_runs::<version1::Plan>, thaw_runs::<version2::Plan>)
}

impl Trained {
    pub fn write(&self) -> Result<Vec<u8>> {
        write(version2::Trained::freeze(self))
    }

    pub fn read(bytes: &[u8]) -> Result<Self> {
        let checked = |trained: Option<Self>| {
            let is_valid = |it: &Self| {
                !it.intervals.is_empty() && it.intervals.iter().all(|it| it.low < it.high)
            };
            trained.filter(|it| is_valid(it) && it.mixture.fits(&it.intervals))
        };
        read(
            bytes,
            "the map",
            |it: version1::Trained| checked(it.thaw()),
            |it: version2::Trained| checked(it.thaw()),
        )
    }
}
