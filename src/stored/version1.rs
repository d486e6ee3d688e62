//! Format version 1, in which a design had a field for each kind of map. It becomes a channel that
//! gives the same points.

use serde::Deserialize;

use super::common::{Ends, Family, Findings, Interval, Replication, Truncation, Window};
use super::frozen::Thawed;
use crate::engine;
use crate::maps::channel::Channel;
use crate::maps::mixture::{Mixture, Part};

#[derive(Deserialize)]
pub struct Plan {
    name: String,
    parts: Vec<Design>,
    replication: Replication,
    findings: Findings,
}

#[derive(Deserialize)]
pub struct Trained {
    parts: Vec<Design>,
    intervals: Vec<Interval>,
}

#[derive(Deserialize)]
struct Design {
    family: Family,
    #[serde(default)]
    ranks: Vec<usize>,
    ends: Ends,
    symmetry: Option<u64>,
    map: Vec<Option<Vec<f64>>>,
    mirror: Option<Vec<f64>>,
    #[serde(default)]
    pieces: Vec<Pieces>,
    shapes: Vec<Shape>,
    window: Option<Window>,
    frame: Option<Frame>,
    polar: Option<Polar>,
}

#[derive(Deserialize)]
struct Pieces {
    axis: usize,
    edges: Vec<f64>,
    power: f64,
}

#[derive(Deserialize)]
struct Focus {
    center: f64,
    scale: f64,
}

#[derive(Deserialize)]
struct Shape {
    focus: Option<Focus>,
    powers: [f64; 2],
}

#[derive(Deserialize)]
struct Frame {
    center: Vec<f64>,
    factor: Vec<f64>,
}

#[derive(Deserialize)]
struct Polar {
    dent: Truncation,
}

impl Thawed<Part> for Design {
    fn thaw(self) -> Option<Part> {
        let has_splines = self.map.iter().any(Option::is_some);
        let cut = |it: Pieces| [vec![it.axis as f64, it.power], it.edges].concat();
        let shape = |it: Shape| {
            it.powers
                .into_iter()
                .chain(it.focus.iter().flat_map(|it| [it.center, it.scale]))
                .collect()
        };
        let frame = self.frame.map(|frame| vec![frame.center, frame.factor]);
        let transports = [
            has_splines.then(|| {
                ("splines", self.map.into_iter().map(Option::unwrap_or_default).collect())
            }),
            self.mirror.map(|normal| ("reflection", vec![normal])),
            (!self.pieces.is_empty()).then(|| ("cuts", self.pieces.into_iter().map(cut).collect())),
            Some(("axes", self.shapes.into_iter().map(shape).collect())),
            match self.polar {
                Some(_) => Some(("polar", frame.unwrap_or_default())),
                None => frame.map(|frame| ("frame", frame)),
            },
        ];
        let transports = Vec::from_iter(
            transports.into_iter().flatten().map(|(key, numbers)| (key.to_string(), numbers)),
        );
        let channel = Channel {
            family: self.family.thaw()?,
            ranks: self.ranks,
            ends: self.ends.thaw()?,
            transports: transports.try_into().ok()?,
        };
        let truncation = self.polar.map(|polar| polar.dent).unwrap_or_default().thaw()?;
        Some(Part { channel, share: 1, weight: 1.0, window: self.window.thaw()?, truncation })
    }
}

fn mixture(designs: Vec<Design>) -> Option<Mixture> {
    let symmetry = designs.first()?.symmetry;
    Some(Mixture { symmetry, ..Mixture::new(designs.thaw()?) })
}

impl Thawed<engine::Plan> for Plan {
    fn thaw(self) -> Option<engine::Plan> {
        let (replication, findings) = (self.replication.thaw()?, self.findings.thaw()?);
        Some(engine::Plan { name: self.name, mixture: mixture(self.parts)?, replication, findings })
    }
}

impl Thawed<super::Trained> for Trained {
    fn thaw(self) -> Option<super::Trained> {
        Some(super::Trained { mixture: mixture(self.parts)?, intervals: self.intervals.thaw()? })
    }
}
