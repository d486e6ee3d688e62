//! The parts of an error bar. Their squares add up to its square.

use super::Summary;
use crate::wide::Wide;

/// `docs/errors.md` gives the basis of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Sampling,
    Rounding,
    Ties,
    Skew,
    UnresolvedMass,
    TruncatedMass,
    NonfiniteValues,
    Table,
}

impl Term {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sampling => "sampling",
            Self::Rounding => "rounding",
            Self::Ties => "ties",
            Self::Skew => "skew",
            Self::UnresolvedMass => "unresolved_mass",
            Self::TruncatedMass => "truncated_mass",
            Self::NonfiniteValues => "nonfinite_values",
            Self::Table => "table",
        }
    }
}

/// The terms that are not 0, each with its size in each result.
#[derive(Clone, Debug, Default)]
pub struct Terms(pub Vec<(Term, Vec<Wide>)>);

impl Terms {
    /// Of errors that are only the spread of the points.
    pub fn of_sampling(summary: &Summary) -> Self {
        Self(vec![(Term::Sampling, summary.errors.clone())])
    }

    /// Sets one term of one of `count` results.
    pub fn set(&mut self, term: Term, (row, count): (usize, usize), size: Wide) {
        let place = self.0.partition_point(|entry| entry.0 < term);
        if self.0.get(place).is_none_or(|entry| entry.0 != term) {
            if size.mantissa == 0.0 {
                return;
            }
            self.0.insert(place, (term, vec![Wide::default(); count]));
        }
        self.0[place].1[row] = size;
    }

    /// Adds an allowance to an error, and records it.
    pub fn allow(&mut self, summary: &mut Summary, term: Term, row: usize, size: Wide) {
        summary.widen(row, size);
        self.set(term, (row, summary.errors.len()), size);
    }

    /// Puts the terms of some results in their place among `count`.
    pub fn insert(&mut self, part: &Self, first: usize, count: usize) {
        for (term, sizes) in &part.0 {
            sizes.iter().zip(first..).for_each(|(&size, row)| self.set(*term, (row, count), size));
        }
    }
}

/// 0 up to `low`, 1 from `high` on, and straight between. An allowance fades in by this, so that a
/// slight change in a run cannot make its error jump.
pub fn ramp(x: f64, low: f64, high: f64) -> f64 {
    if x.is_nan() { 0.0 } else { ((x - low) / (high - low)).clamp(0.0, 1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_squares_of_the_terms_add_up_to_that_of_the_error() {
        let errors = vec![Wide::from(3.0), Wide::new(1.0, 5000)];
        let mut summary = Summary { values: errors.clone(), errors, ..Summary::default() };
        let mut terms = Terms::of_sampling(&summary);
        terms.allow(&mut summary, Term::Table, 0, 12.0.into());
        terms.allow(&mut summary, Term::Skew, 0, 4.0.into());
        terms.allow(&mut summary, Term::Ties, 1, 0.0.into());
        let found =
            Vec::from_iter(terms.0.iter().map(|(term, sizes)| (term.name(), sizes[0].to_f64())));
        assert_eq!(found, [("sampling", 3.0), ("skew", 4.0), ("table", 12.0)]);
        assert_eq!((summary.errors[0].to_f64(), summary.errors[1]), (13.0, Wide::new(1.0, 5000)));
    }
}
