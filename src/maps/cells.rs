//! Stratifies the unit cube by the cells of a grid, with a density of its own in each.
//!
//! The first coordinate picks a cell, and its rest is the place within that. A cell's share is a power
//! of two, and the densest come first, so each holds a whole net of the points.

use std::sync::Arc;

use super::transport::{Kind, Parameters, Target, Transport, is_cube};
use super::{Interval, Weights};
use crate::function::Scratch;
use crate::rows::Rows;

#[derive(Clone, Debug, PartialEq)]
pub struct Cells {
    /// Along each axis.
    side: usize,
    /// For each cell, with the first axis running quickest, the times that its share is halved.
    halvings: Vec<u8>,
    /// The cells by falling share, and the place of each in that order.
    order: Vec<u32>,
    places: Vec<u32>,
    classes: Vec<Class>,
}

/// Cells with one share.
#[derive(Clone, Debug, PartialEq)]
struct Class {
    start: f64,
    share: f64,
    places: std::ops::Range<usize>,
}

impl Cells {
    pub const MOST: usize = 1 << 17;
    pub const MAX_HALVINGS: u8 = 30;

    /// Two rows: the side, and the halvings.
    pub const KIND: Kind = Kind {
        key: "cells",
        read: |rows| {
            let [side, halvings] = rows else { return None };
            let halvings = Vec::from_iter(halvings.iter().map(|&it| it as u8));
            Some(Arc::new(Self::new(*side.first()? as usize, halvings)?))
        },
        #[cfg(test)]
        example: |d, random| {
            let halvings = (0..1 << d).map(|_| d as u8 + (3.0 * random()) as u8);
            (Arc::new(Self::new(2, halvings.collect()).unwrap()), vec![Interval::UNIT; d])
        },
    };

    /// The cells of the least share get all that the others leave. `None` if that is nothing.
    pub fn new(side: usize, halvings: Vec<u8>) -> Option<Self> {
        let is_valid = side >= 2 && halvings.len() <= Self::MOST;
        let mut order = Vec::from_iter(0..halvings.len() as u32);
        order.sort_by_key(|&cell| halvings[cell as usize]);
        let (mut places, mut classes) = (vec![0; order.len()], Vec::new());
        (0..).zip(&order).for_each(|(place, &cell)| places[cell as usize] = place);
        let (mut start, mut first) = (0.0, 0);
        for own in order.chunk_by(|&a, &b| halvings[a as usize] == halvings[b as usize]) {
            let (count, is_last) = (own.len() as f64, first + own.len() == order.len());
            let halved = 0.5f64.powi(halvings[own[0] as usize].min(Self::MAX_HALVINGS).into());
            let share = if is_last { (1.0 - start) / count } else { halved };
            classes.push(Class { start, share, places: first..first + own.len() });
            (start, first) = (start + share * count, first + own.len());
        }
        (is_valid && classes.last()?.share > 0.0).then_some(Self {
            side,
            halvings,
            order,
            places,
            classes,
        })
    }
}

impl Transport for Cells {
    fn parameters(&self) -> (&'static str, Parameters) {
        (
            Self::KIND.key,
            vec![vec![self.side as f64], self.halvings.iter().map(|&it| it.into()).collect()],
        )
    }

    fn name(&self) -> Option<&'static str> {
        Some("cells")
    }

    fn fits(&self, target: &[Interval]) -> bool {
        is_cube(target) && self.side.checked_pow(target.len() as u32) == Some(self.order.len())
    }

    fn forward(&self, _: &Target, x: &mut Rows, weights: &mut Weights, _: &mut Scratch) {
        let (mut cells, side) = (vec![0.0; x.len()], self.side as f64);
        let rates = Vec::from_iter(self.classes.iter().map(|it| 1.0 / it.share));
        let volume = 1.0 / self.order.len() as f64;
        for ((u, weight), cell) in x.row_mut(0).iter_mut().zip(weights.linear_mut()).zip(&mut cells)
        {
            let index = self.classes[1..].iter().filter(|it| it.start <= *u).count();
            let class = &self.classes[index];
            let along = (*u - class.start) * rates[index];
            let place = (along as usize).min(class.places.len() - 1);
            (*u, *cell) = (along - place as f64, self.order[class.places.start + place].into());
            *weight *= volume * rates[index];
        }
        for row in x.iter_mut() {
            enter(row, &mut cells, side);
        }
    }

    fn inverse(&self, _: &[Interval], x: &mut Rows, logs: &mut [f64]) {
        for (column, log) in logs.iter_mut().enumerate() {
            let mut cell = 0;
            for axis in (0..x.rows()).rev() {
                let u = &mut x.row_mut(axis)[column];
                let index = ((*u * self.side as f64) as usize).min(self.side - 1);
                (*u, cell) = (*u * self.side as f64 - index as f64, cell * self.side + index);
            }
            let place = self.places[cell] as usize;
            let class = &self.classes[self.classes.partition_point(|it| it.places.end <= place)];
            let u = &mut x.row_mut(0)[column];
            *u = class.start + ((place - class.places.start) as f64 + *u) * class.share;
            *log -= (class.share * self.order.len() as f64).ln();
        }
    }

    fn cost(&self, target: &[Interval]) -> f64 {
        4.0 + target.len() as f64
    }
}

crate::simd::kernel! {
    /// Takes the next digit off the number of each cell, and puts the point in that stretch of its axis.
    fn enter(_simd, u: &mut [f64], cells: &mut [f64], side: f64) {
        let width = 1.0 / side;
        for (u, cell) in u.iter_mut().zip(cells) {
            let rest = ((*cell + 0.5) * width).floor();
            *u = ((*cell - rest * side + *u) * width).clamp(1e-300, 1.0 - f64::EPSILON / 2.0);
            *cell = rest;
        }
    }
}
