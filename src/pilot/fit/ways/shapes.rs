//! Fits a wedge or a shell to weighted particles, within the few directions that matter.

use crate::maps::guides::ways::{Across, Depth, Way, add_rise, add_squares, squared_lengths};
use crate::pilot::explore::events::gauge::{Gauge, Particle};
use crate::rows::Rows;
use crate::simd::linear::{self, add_scaled, multiply_by};
use crate::simd::math;
use crate::simd::reduce::{self, dot};
use crate::simd::square::Square;
use crate::simd::turn::{self, combination, extend, project};

/// Up to the first of these dimensions all directions are used, and beyond it at most the second.
const DIRECTIONS: [usize; 2] = [12, 28];

/// The mean square of a score that marks a direction of a shell.
const STRETCHED: f64 = 2.0;

/// The particles of Markov chains that say as much as one independent draw.
const CORRELATION: f64 = 5.0;

pub struct Cloud {
    pub z: Rows,
    /// They add up to 1.
    pub weights: Vec<f64>,
    /// Of the integrand over its integral on these particles.
    pub log_sizes: Vec<f64>,
    squares: Vec<f64>,
    margins: Option<Vec<f64>>,
    /// The directions that matter, and the coordinates along them.
    basis: Vec<Vec<f64>>,
    pub y: Rows,
    correlation: f64,
}

/// A part of the weight of each particle.
pub struct Members {
    /// They add up to 1.
    pub weights: Vec<f64>,
    pub mass: f64,
    /// The independent and equal draws that they are worth.
    pub count: f64,
}

impl Members {
    fn mean(&self, x: &[f64]) -> f64 {
        dot(x, &self.weights)
    }

    /// The means of the rows, and their covariances, or their products about 0.
    fn moments(&self, rows: &[&[f64]], is_centered: bool) -> (Vec<f64>, Square) {
        let (means, mut own) = (Vec::from_iter(rows.iter().map(|row| self.mean(row))), Vec::new());
        let (centers, mut products) = (
            means.iter().map(|it| it * f64::from(is_centered)).collect::<Vec<_>>(),
            Square::identity(rows.len()),
        );
        for (i, row) in rows.iter().enumerate() {
            row.to_vec().clone_into(&mut own);
            linear::scale_and_shift(&mut own, 1.0, -centers[i]);
            multiply_by(&mut own, &self.weights);
            for j in 0..=i {
                products[i][j] = reduce::centered_dot(&own, 0.0, rows[j], centers[j]);
                products[j][i] = products[i][j];
            }
        }
        (means, products)
    }

    /// The slopes of least squares.
    fn regress(&self, target: &[f64], features: &[&[f64]]) -> Option<Vec<f64>> {
        let (products, k) = (self.moments(&[features, &[target]].concat(), true).1, features.len());
        let entry = |i: usize, j: usize| {
            if i == j { products[i][i] * (1.0 + 1e-10) + 1e-200 } else { products[i][j] }
        };
        Some(Square::from_fn(k, &entry).inverse()?.0.apply(&products[k][..k]))
    }

    /// The likeliest one, made a little wider, the more so for few draws.
    fn depth(&self, x: &[f64]) -> Depth {
        let mut pairs = Vec::from_iter(
            x.iter().copied().zip(self.weights.iter().copied()).filter(|it| it.1 > 1e-12),
        );
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mean, mut before, mut best) = (self.mean(x), [0.0; 2], (f64::INFINITY, [0.0; 3]));
        for (edge, weight) in pairs {
            let lower = (edge * before[0] - before[1]).max(0.0);
            let roots = [lower.sqrt(), (mean - edge + lower).max(0.0).sqrt()];
            if roots[0] + roots[1] < best.0 {
                best = (roots[0] + roots[1], [edge, roots[0], roots[1]]);
            }
            before = [before[0] + weight, before[1] + weight * edge];
        }
        let (sum, [edge, below, above]) = best;
        let soft = (sum * sum).max(1e-9) * (0.01 + 2.0 / self.count) + 1.0 / self.count.powi(3);
        Depth {
            edge: edge - soft.copysign(above - below),
            below: 1.15 * below * sum + soft,
            above: 1.1 * above * sum + soft,
        }
    }
}

fn unit(vector: &[f64]) -> Option<Vec<Vec<f64>>> {
    let mut basis = Vec::new();
    extend(&mut basis, vector, 0.0).then_some(basis)
}

/// Orthonormal directions that span the space with the given ones.
fn complement(first: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let k = first[0].len();
    let matrix = turn::Turn::towards(first).matrix(k);
    (first.len()..k).map(|j| (0..k).map(|i| matrix.entry(i, j)).collect()).collect()
}

impl Cloud {
    /// The directions that matter are among the normals of the `planes` and the axes of the `known` ways,
    /// or are those in which the particles stand out.
    pub fn new(
        gauge: &Gauge,
        particles: &[&Particle],
        mut weights: Vec<f64>,
        planes: &[Way],
        known: &[Way],
    ) -> Self {
        let z = Rows::from_columns(&Vec::from_iter(particles.iter().map(|it| it.z.clone())));
        let (total, d) = (reduce::survey(&weights).sum, z.rows());
        linear::scale_and_shift(&mut weights, 1.0 / total, 0.0);
        let mut basis = Vec::new();
        let mut add = |vector: &[f64], least: f64| {
            if basis.len() < DIRECTIONS[1] {
                extend(&mut basis, vector, least);
            }
        };
        if d <= DIRECTIONS[0] {
            Square::identity(d).entries.chunks(d).for_each(|axis| add(axis, 0.0));
        } else {
            if !planes.is_empty() {
                let normals = &Vec::from_iter(planes.iter().map(|it| it.axes[0].clone()));
                let leading =
                    turn::leading_directions(&Rows::from_columns(normals), DIRECTIONS[1] / 2);
                leading.iter().filter(|it| it.0 > 0.01).for_each(|it| add(&it.1, 0.1));
            }
            // With the roots of the weights, a way of little mass still shows.
            let roots = Vec::from_iter(weights.iter().map(|it| it.sqrt()));
            let (sum, mut scaled) = (reduce::survey(&roots).sum, z.clone());
            let factors = Vec::from_iter(roots.iter().map(|root| (root / sum).sqrt()));
            scaled.iter_mut().for_each(|row| multiply_by(row, &factors));
            let noise = (d as f64).sqrt() / sum;
            add(&Vec::from_iter(z.iter().map(|row| dot(row, &weights))), 0.0);
            for (square, direction) in turn::leading_directions(&scaled, DIRECTIONS[1] / 2) {
                if square > 1.2 * (1.0 + noise).powi(2) {
                    add(&direction, 1.5 * noise / square.sqrt());
                }
            }
            known.iter().flat_map(|way| &way.axes).for_each(|axis| add(axis, 0.1));
        }
        let margins = Some(Vec::from_iter(particles.iter().map(|it| it.margin())));
        Self {
            log_sizes: particles.iter().map(|it| gauge.log_size(it) - total.ln()).collect(),
            squares: squared_lengths(z.view()),
            margins: margins.filter(|it| reduce::all_finite(it)),
            y: project(&basis, z.view()),
            basis,
            weights,
            z,
            correlation: 1.0,
        }
    }

    pub fn of_chains(self) -> Self {
        Self { correlation: CORRELATION, ..self }
    }

    /// From the part of each particle's weight that they have.
    pub fn members(&self, mut weights: Vec<f64>) -> Option<Members> {
        multiply_by(&mut weights, &self.weights);
        let mass = Some(reduce::survey(&weights).sum).filter(|&it| it > 1e-100)?;
        linear::scale_and_shift(&mut weights, 1.0 / mass, 0.0);
        Some(Members {
            mass,
            count: (1.0 / dot(&weights, &weights) / self.correlation).max(1.0),
            weights,
        })
    }

    /// For each particle, a way's density over the one that would be best.
    pub fn ratios(&self, way: &Way) -> Vec<f64> {
        let [mut logs, mut ratios] = [0; 2].map(|_| vec![0.0; self.z.len()]);
        way.log_ratios(
            project(&way.axes, self.z.view()).view(),
            &self.squares,
            self.z.rows(),
            &mut logs,
        );
        logs.iter_mut()
            .zip(&self.log_sizes)
            .for_each(|(log, size)| *log = (*log - size).clamp(-200.0, 200.0));
        math::exp(&logs, &mut ratios);
        ratios
    }

    /// Roughly, the numbers that were fitted to give a way.
    pub fn freedom(&self, way: &Way) -> f64 {
        let aim = if way.is_shell() { way.axes.len() } else { 1 }
            * (self.basis.len().saturating_sub(way.axes.len()));
        (3 + aim + 4 * way.across.len().saturating_sub(1)) as f64
    }

    /// A half-space with its depth fitted anew.
    pub fn deepened(&self, way: &Way, members: &Members) -> Option<Way> {
        let depths = (way.across == [Across::IDLE]).then(|| project(&way.axes, self.z.view()))?;
        Some(Way { depth: members.depth(depths.row(0)), ..way.clone() })
    }

    /// The normal of the surface on which the members lie, among the directions that matter.
    fn aim(&self, members: &Members) -> Option<Vec<Vec<f64>>> {
        let first = unit(&Vec::from_iter(self.y.iter().map(|row| members.mean(row))))?;
        let (others, least) = (complement(&first), if self.margins.is_some() { 2.0 } else { 4.0 });
        if others.is_empty() || members.count < least * self.basis.len() as f64 {
            return Some(first);
        }
        let y = project(&[&first[..], &others].concat(), self.y.view());
        let features = Vec::from_iter(y.iter().skip(1).chain(self.margins.as_deref()));
        let mut normal = first[0].clone();
        add_scaled(
            &mut normal,
            -1.0,
            &combination(&others, &members.regress(y.row(0), &features)?),
        );
        unit(&normal)
    }

    pub fn wedge(&self, members: &Members) -> Option<Way> {
        let (mut axes, mut across) = (self.aim(members)?, Vec::new());
        let (others, count, k) = (complement(&axes), members.count, self.basis.len() as f64);
        if !others.is_empty() && count > 2.0 * k + 4.0 {
            let (means, products) =
                members.moments(&Vec::from_iter(project(&others, self.y.view()).iter()), true);
            let (variances, vectors) = products.eigen();
            for (index, &variance) in variances.iter().enumerate() {
                let mean = dot(&vectors[index], &means);
                // Twice the gain in likelihood over a standard normal coordinate, against what chance gives.
                if count * (variance - 1.0 - variance.ln() + mean * mean) > 6.0 + 3.0 * k {
                    axes.push(combination(&others, &vectors[index]));
                    across.push(Across {
                        mean,
                        scale: (variance * (1.0 + k / count)).sqrt(),
                        ..Across::IDLE
                    });
                }
            }
        }
        let widening = 1.0 + 0.15 / (across.len() as f64).sqrt();
        across.iter_mut().for_each(|it| it.scale *= widening);

        let (y, mut rest) = (project(&axes, self.y.view()), self.squares.clone());
        y.iter().for_each(|row| add_squares(&mut rest, -1.0, row, 0.0));
        let idle = (self.z.rows() - axes.len()) as f64;
        let variance = members.mean(&rest) / idle;
        let is_scaled = idle > 0.0 && (variance - 1.0).abs() > 4.0 * (2.0 / idle / count).sqrt();
        let mut others =
            Across { scale: if is_scaled { variance.sqrt() } else { 1.0 }, ..Across::IDLE };
        let mut depths = y.row(0).to_vec();
        let powers = |(row, own): (&[f64], &Across)| {
            [1, 2].map(|power| Vec::from_iter(row.iter().map(|y| (y - own.mean).powi(power))))
        };
        let mut features = Vec::from_iter(y.iter().skip(1).zip(&across).flat_map(powers));
        features.extend(is_scaled.then(|| rest.clone()));
        if !features.is_empty() && count > 6.0 * features.len() as f64 {
            let rows = features.iter().chain(&self.margins).map(Vec::as_slice);
            let slopes = members.regress(&depths, &Vec::from_iter(rows))?;
            for ((own, pair), row) in across.iter_mut().zip(slopes.chunks(2)).zip(y.iter().skip(1))
            {
                (own.slope, own.bend) = (pair[0], pair[1]);
                add_rise(&mut depths, -1.0, row, *own);
            }
            others.bend = if is_scaled { slopes[features.len() - 1] } else { 0.0 };
            add_scaled(&mut depths, -others.bend, &rest);
        }
        across.push(others);
        Some(Way {
            share: members.mass,
            axes: self.lifted(&axes),
            depth: members.depth(&depths),
            across,
        })
    }

    fn lifted(&self, axes: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut all = Vec::new();
        axes.iter().for_each(|axis| _ = extend(&mut all, &combination(&self.basis, axis), 0.0));
        all
    }

    /// The directions in which the members lie far out.
    pub fn stretched(&self, members: &Members) -> Vec<Vec<f64>> {
        let (squares, vectors) = members.moments(&Vec::from_iter(self.y.iter()), false).1.eigen();
        let least =
            STRETCHED * (1.0 + (self.basis.len() as f64 / members.count / self.correlation).sqrt());
        (0..squares.len()).filter(|&k| squares[k] > least).map(|k| vectors[k].to_vec()).collect()
    }

    /// Round the directions in which the members lie far out, or round the origin if it `is_whole`.
    pub fn shell(&self, members: &Members, is_whole: bool) -> Option<Way> {
        let (mut axes, mut squares) = (Vec::new(), self.squares.clone());
        if !is_whole {
            axes = Some(self.stretched(members)).filter(|it| it.len() > 1)?;
            squares = squared_lengths(project(&axes, self.y.view()).view());
        }
        let depth = members.depth(&Vec::from_iter(squares.iter().map(|it| it.sqrt())));
        Some(Way { share: members.mass, axes: self.lifted(&axes), depth, across: Vec::new() })
    }
}
