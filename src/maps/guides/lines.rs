//! Integrates across the edges of a traced function, by drawing each point from the part of a line
//! where the function is not 0, and weighing it by that part's mass.
//!
//! What is left is as smooth as after pre-integration (Griewank, Kuo, Leövey and Sloan, 2018), and
//! takes one value of the function. With a line for each coordinate in turn, it is the separation of
//! variables of Genz (1992). Only a closed form may exclude a place. Where the crossings are guessed,
//! a share of the points goes to the rest of the line, so a wrong guess adds variance and no bias.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cases::Contest;
use super::spans::{self, FARTHEST, Measure};
use crate::maps::frame::Frame;
use crate::maps::sphere::Sphere;
use crate::maps::transport::{Parameters, Transport};
use crate::maps::{Domain, Interval};
use crate::program::{
    Binary, Condition, Form, Graph, Id, Inequality, Line, Program, Reader, Set, Shape, Unary,
};
use crate::simd::linear::Matrix;
use crate::simd::turn::{self, Turn};

pub const MAX_DIMENSION: usize = 512;
pub const MAX_STEPS: usize = 8;

/// Of the nodes of a graph times its dimension.
const MAX_ENTRIES: usize = 1 << 23;

/// Of the other jumps and kinks along one line.
const MAX_CUTS: usize = 3;

/// The share of the points that go where a guess says that the function is 0.
pub const DOUBTED: f64 = 1.0 / 16.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Geometry {
    /// Along the axes of a box. This one is the first coordinate.
    Axis(usize),
    /// Along orthonormal directions of the normal scores, which are the first coordinates.
    Turned(Vec<Vec<f64>>),
    /// From the centre of a frame in a box. The radius is the first coordinate.
    Rays(Frame),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Lines {
    pub geometry: Geometry,
    /// Without this it only turns the scores.
    pub follows_edges: bool,
    /// Whether the first coordinate is drawn before the others, and not after them. An edge is
    /// crossed along the last of those on which it depends.
    pub is_forward: bool,
    /// For the edges that have no closed form: their shape, and the number of Newton's steps.
    pub solver: Option<(Shape, usize)>,
    /// The deviation of the normal distribution that the first score is drawn from. Above 1, it evens
    /// out a function that grows in a tail.
    pub spread: f64,
    /// The evaluations that a point counts for.
    pub cost: f64,
}

const SHAPES: [Shape; 3] = [Shape::Monotone, Shape::Convex, Shape::Concave];

/// The edges of a function, in a graph whose first inputs are coordinates.
pub struct Edges {
    pub graph: Graph,
    pub support: Condition,
    /// Its other jumps, and its kinks.
    pub switches: [Vec<Condition>; 2],
    pub outputs: Vec<Id>,
}

/// From coordinates to the intervals of a domain.
pub type Placing<'a> = dyn Fn(&mut Graph, &[Id]) -> Vec<Id> + 'a;

impl Edges {
    /// The outputs of the program may be logarithms.
    pub fn of(domain: &Domain, program: (&Program, bool), place: &Placing<'_>) -> Option<Self> {
        Self::of_case(domain, program, place, None)
    }

    /// Within one of so many cases of its largest [`Contest`], if it has that many.
    pub fn of_case(
        domain: &Domain,
        (program, is_log): (&Program, bool),
        place: &Placing<'_>,
        case: Option<(usize, usize)>,
    ) -> Option<Self> {
        let mut graph = Graph::default();
        let y = Vec::from_iter((0..domain.dimension()).map(|axis| graph.input(axis)));
        let mut x = place(&mut graph, &y);
        if let Some(chart) = &domain.chart {
            x = chart.inline(&mut graph, &x)?.0;
        }
        let mut outputs =
            program.inline(&mut graph, &x).filter(|_| graph.len() * y.len() < MAX_ENTRIES)?;
        let mut parts = Vec::new();
        if let Some((case, count)) = case {
            let contest = Contest::largest(&mut graph, &outputs, y.len())
                .filter(|it| it.terms.len() == count)?;
            parts = contest.settle(&mut graph, &mut outputs, case);
        }
        let mut reader = Reader::new(&mut graph);
        let support = reader.support(&outputs, is_log);
        let switches = reader.switches(&outputs, &support);
        parts.splice(..0, support.conjuncts().iter().cloned());
        // The difference of two affine sides may depend on fewer coordinates than they do.
        let (forms, high) = (graph.affine_forms(y.len()), graph.constant(0.0));
        for part in &mut parts {
            if let Condition::Below(own) = part
                && [own.low, own.high].iter().all(|&side| forms[side as usize].is_some())
            {
                *own = Inequality { low: graph.subtract(own.low, own.high), high, ..*own };
            }
        }
        Some(Self { graph, support: Condition::join(true, parts), switches, outputs })
    }
}

pub struct Compiled {
    /// From uniform numbers to a point, and last its weight.
    pub program: Program,
    /// Whether an edge had no closed form.
    pub is_guessed: bool,
    /// Whether one of those bounds the place where the function is not 0.
    pub has_doubted: bool,
    /// Whether every line meets the edges at the same places.
    pub is_constant: bool,
    /// The most inequalities that bear on one line.
    pub crowding: usize,
}

/// A graph on its way from coordinates that stand for nothing to those that are drawn.
struct Builder<'a> {
    lines: &'a Lines,
    graph: Graph,
    forms: Vec<Option<Form>>,
    /// In the order in which they are drawn, with what each has become.
    drawn: Vec<(usize, Id)>,
    is_guessed: bool,
    has_doubted: bool,
}

impl Lines {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            follows_edges: true,
            is_forward: false,
            solver: None,
            spread: 1.0,
            cost: 1.0,
        }
    }

    /// A row of settings, and then the geometry's.
    pub(super) fn parameters(&self) -> Parameters {
        let (kind, rows) = match &self.geometry {
            Geometry::Axis(axis) => (0.0, vec![vec![*axis as f64]]),
            Geometry::Turned(directions) => (1.0, directions.clone()),
            Geometry::Rays(frame) => (2.0, frame.parameters().1),
        };
        let (shape, steps) = self.solver.unwrap_or((Shape::Monotone, 0));
        let flags = [self.follows_edges, self.is_forward].map(f64::from);
        let settings = vec![
            kind,
            flags[0],
            flags[1],
            shape as u8 as f64,
            steps as f64,
            self.spread,
            self.cost,
        ];
        [settings].into_iter().chain(rows).collect()
    }

    pub(super) fn read(rows: &[Vec<f64>]) -> Option<Self> {
        let (settings, rows) = rows.split_first()?;
        let &[kind, follows_edges, is_forward, shape, steps, spread, cost] = &settings[..] else {
            return None;
        };
        let geometry = match kind {
            0.0 => Geometry::Axis(*rows.first()?.first()? as usize),
            1.0 => Geometry::Turned(rows.to_vec()),
            _ => Geometry::Rays(Frame::read(rows)?),
        };
        let solver = Some((*SHAPES.get(shape as usize)?, steps as usize)).filter(|it| it.1 > 0);
        let [follows_edges, is_forward] = [follows_edges != 0.0, is_forward != 0.0];
        (steps <= MAX_STEPS as f64 && (1.0..4.0).contains(&spread) && (1.0..1e6).contains(&cost))
            .then_some(Self { geometry, follows_edges, is_forward, spread, solver, cost })
    }

    pub(super) fn name(&self) -> &'static str {
        match self.geometry {
            Geometry::Axis(_) => "lines",
            Geometry::Turned(_) if self.follows_edges => "rotation + lines",
            Geometry::Turned(_) => "rotation",
            Geometry::Rays(_) => "rays",
        }
    }

    pub fn fits(&self, intervals: &[Interval], has_view: bool) -> bool {
        let (d, volume) = (intervals.len(), intervals.iter().map(Interval::width).product::<f64>());
        let is_box = !has_view && (1e-200..1e200).contains(&volume);
        d <= MAX_DIMENSION
            && match &self.geometry {
                Geometry::Axis(axis) => is_box && *axis < d,
                Geometry::Turned(directions) => has_view && turn::is_orthonormal(directions, d),
                Geometry::Rays(Frame { center, .. }) => {
                    let is_inside = |(x, it): (&f64, &Interval)| it.low < *x && *x < it.high;
                    is_box
                        && d >= 2
                        && center.len() == d
                        && center.iter().zip(intervals).all(is_inside)
                }
            }
    }

    /// From its coordinates to the intervals.
    fn place(&self, graph: &mut Graph, y: &[Id], intervals: &[Interval]) -> Vec<Id> {
        match &self.geometry {
            Geometry::Axis(axis) => {
                let mut y = y.to_vec();
                y.swap(0, *axis);
                y.iter()
                    .zip(intervals)
                    .map(|(&y, it)| graph.affine(y, it.width(), it.low))
                    .collect()
            }
            Geometry::Turned(directions) if directions.is_empty() => y.to_vec(),
            Geometry::Turned(directions) => {
                graph.product(Arc::new(Turn::towards(directions).matrix(y.len())), y)
            }
            Geometry::Rays(frame) => {
                let offsets = graph.product(Arc::new(Matrix::new(&frame.factor, y.len())), y);
                offsets
                    .iter()
                    .zip(&frame.center)
                    .map(|(&x, &at)| graph.affine(x, 1.0, at))
                    .collect()
            }
        }
    }

    pub fn placing<'a>(&'a self, domain: &'a Domain) -> impl Fn(&mut Graph, &[Id]) -> Vec<Id> + 'a {
        |graph, y| self.place(graph, y, &domain.intervals)
    }

    /// For a domain that it fits, as its view shows that. With no program it follows no edge.
    pub fn compile(&self, domain: &Domain, program: Option<(&Program, bool)>) -> Compiled {
        let program = program.filter(|_| self.follows_edges);
        self.compile_edges(
            domain,
            program.and_then(|it| Edges::of(domain, it, &self.placing(domain))),
        )
    }

    /// The same from edges that were found under its own [`Self::placing`].
    pub fn compile_edges(&self, domain: &Domain, edges: Option<Edges>) -> Compiled {
        let (d, intervals, place) = (domain.dimension(), &domain.intervals, self.placing(domain));
        let Edges { mut graph, support, switches, .. } = edges.unwrap_or(Edges {
            graph: Graph::default(),
            support: Condition::ALWAYS,
            switches: Default::default(),
            outputs: Vec::new(),
        });
        // The uniform numbers take over the inputs, since no coordinate will be left in what is drawn.
        let u = Vec::from_iter((0..d).map(|axis| graph.input(axis)));
        let mut order = Vec::from_iter(0..d);
        order.rotate_left(usize::from(!self.is_forward));
        let forms = graph.affine_forms(d);
        let stages = match self.geometry {
            Geometry::Rays(_) => vec![d - 1; graph.len()],
            _ => graph.stages(&forms, &order),
        };
        let by_stage = |conditions: &[Condition]| {
            let mut all = vec![Vec::new(); d];
            for own in conditions {
                let stage = own.sides().iter().map(|&side| stages[side as usize]).max();
                all[stage.unwrap_or(0)].push(own.clone());
            }
            all
        };
        let [conjuncts, jumps, kinks] =
            [support.conjuncts(), &switches[0], &switches[1]].map(by_stage);

        let (mut weight, mut crowding) = (graph.constant(1.0), 0);
        let mut builder = Builder {
            lines: self,
            graph,
            forms,
            drawn: Vec::new(),
            is_guessed: false,
            has_doubted: false,
        };
        let is_rays = matches!(self.geometry, Geometry::Rays(_));
        for (stage, &axis) in order.iter().enumerate().skip(if is_rays { d - 1 } else { 0 }) {
            let mut cuts = [&jumps[stage][..], &kinks[stage]].concat();
            if cuts.len() > MAX_CUTS {
                cuts.truncate(if jumps[stage].len() > MAX_CUTS { 0 } else { jumps[stage].len() });
            }
            let support = Condition::join(true, conjuncts[stage].iter().cloned());
            // The two faces of a slab are drawn between exactly.
            let is_slab = self.is_forward && conjuncts[stage].len() == 2;
            crowding = crowding.max(support.inequalities().len() - usize::from(is_slab));
            let own = builder.draw(axis, &u, intervals, &support, &cuts);
            weight = builder.graph.binary(Binary::Multiply, weight, own);
        }
        let Builder { mut graph, mut drawn, is_guessed, has_doubted, .. } = builder;
        drawn.sort_unstable();
        let constant = match &self.geometry {
            Geometry::Axis(_) => intervals.iter().map(Interval::width).product(),
            Geometry::Turned(_) => 1.0,
            Geometry::Rays(frame) => {
                (frame.constant(intervals) * Sphere::new(None, intervals).area()).to_f64()
                    / d as f64
            }
        };
        let mut outputs = place(&mut graph, &Vec::from_iter(drawn.iter().map(|it| it.1)));
        outputs.push(graph.scale(weight, constant));
        let is_constant = graph.ancestry(&[weight], &|id| u[1..].contains(&id))[1].is_empty();
        Compiled {
            program: Program::new(&graph, &outputs),
            is_guessed,
            has_doubted,
            is_constant,
            crowding,
        }
    }

    /// The rough nanoseconds that following the edges adds to a point.
    pub fn added_cost(&self, domain: &Domain, compiled: &Compiled) -> f64 {
        compiled.program.cost() - self.compile(domain, None).program.cost()
    }
}

impl Builder<'_> {
    /// Draws one coordinate, or all of them along a ray. Gives the weight.
    fn draw(
        &mut self,
        axis: usize,
        u: &[Id],
        intervals: &[Interval],
        support: &Condition,
        cuts: &[Condition],
    ) -> Id {
        let (graph, d) = (&mut self.graph, u.len());
        let (mut direction, spread) = (Vec::new(), if axis == 0 { self.lines.spread } else { 1.0 });
        // The ends of the line, and where Newton's steps start: from below, amid, and from above.
        let (measure, ends, starts) = match &self.lines.geometry {
            Geometry::Axis(_) => (Measure::Even, [0.0, 1.0], [0.0, 0.5, 1.0]),
            Geometry::Turned(_) => {
                (Measure::Normal(spread), [-FARTHEST, FARTHEST], [-5.0, 0.0, 5.0])
            }
            // The radius of a solid ball whose points have a unit covariance.
            Geometry::Rays(_) => {
                (Measure::Radial(d), [0.0; 2], [0.0, (d as f64 + 2.0).sqrt(), 0.0])
            }
        };
        let (mut ends, starts) =
            (ends.map(|it| graph.constant(it)), starts.map(|it| graph.constant(it)));
        if let Geometry::Rays(frame) = &self.lines.geometry {
            direction = Sphere::inline(graph, u);
            let along = graph.product(Arc::new(Matrix::new(&frame.factor, d)), &direction);
            let rooms = frame.center.iter().zip(intervals).map(|(x, it)| [x - it.low, it.high - x]);
            ends[1] = spans::reach(graph, &along, &Vec::from_iter(rooms));
        } else if *support == Condition::ALWAYS && cuts.is_empty() && spread == 1.0 {
            let place = match measure {
                Measure::Normal(_) => graph.unary(Unary::NormalQuantile, u[axis]),
                _ => u[axis],
            };
            self.drawn.push((axis, place));
            return graph.constant(1.0);
        }

        let sides = Vec::from_iter(cuts.iter().chain([support]).flat_map(Condition::sides));
        let (place, new) = self.onto_line(axis, &direction, &sides);
        let graph = &mut self.graph;
        let line =
            Line::new(graph, place, ends, &Vec::from_iter(sides.iter().map(|side| new[side])));
        let solver = self.lines.solver;
        let mut locate = |graph: &mut Graph, condition: &Condition| {
            if line.has_closed_form(condition) {
                return Some(line.solve(graph, condition));
            }
            self.is_guessed = true;
            solver.map(|solver| line.guess(graph, condition, solver, starts, !direction.is_empty()))
        };
        let (exact, rest): (Vec<_>, Vec<_>) =
            (support.with_sides(&|side| new[&side]).conjuncts().iter().cloned())
                .partition(|part| line.has_closed_form(part));
        self.has_doubted |= !rest.is_empty();
        let possible = line.solve(graph, &Condition::join(true, exact));
        let (mut likely, mut sets) = (possible.clone(), Vec::<(f64, Set)>::new());
        if let Some(guess) =
            (!rest.is_empty()).then(|| locate(graph, &Condition::join(true, rest))).flatten()
        {
            likely = line.intersection(graph, &possible, &guess);
            sets.push((DOUBTED, line.intersection(graph, &possible, &line.complement(&guess))));
        }
        let located = Vec::from_iter(
            cuts.iter().filter_map(|cut| locate(graph, &cut.with_sides(&|side| new[&side]))),
        );
        let mut places = located.concat().concat();
        places.retain(|place| !ends.contains(place));
        places.sort_unstable();
        places.dedup();
        places.truncate(2 * MAX_CUTS + 1);
        let places = [vec![ends[0]], spans::sorted(graph, places), vec![ends[1]]].concat();
        // Shares in sixteenths keep each piece a few whole cells of a net.
        let (cells, pieces) =
            (((1.0 - DOUBTED * sets.len() as f64) / DOUBTED) as usize, places.len() - 1);
        for (index, pair) in places.windows(2).enumerate() {
            let share = (cells * (index + 1) / pieces - cells * index / pieces) as f64 * DOUBTED;
            sets.push((share, line.intersection(graph, &likely, &vec![[pair[0], pair[1]]])));
        }
        let [place, weight] = measure.draw(graph, u[axis], &sets);
        if direction.is_empty() {
            self.drawn.push((axis, place));
        }
        let along = direction.iter().map(|&x| graph.binary(Binary::Multiply, x, place));
        self.drawn.extend(along.enumerate());
        weight
    }

    /// A new input for the place along a line, and what the `sides` become as functions of it. The line
    /// is along an `axis` through what has been drawn, or from the origin in a `direction`.
    fn onto_line(
        &mut self,
        axis: usize,
        direction: &[Id],
        sides: &[Id],
    ) -> (Id, FxHashMap<Id, Id>) {
        let (graph, forms) = (&mut self.graph, &self.forms);
        let [_, affine] = graph.ancestry(sides, &|id| forms[id as usize].is_some());
        let known = if direction.is_empty() {
            self.drawn.clone()
        } else {
            direction.iter().copied().enumerate().collect()
        };
        let own = Vec::from_iter(affine.iter().filter_map(|&id| forms[id as usize].as_ref()));
        let sums = graph.weighted_sums(&own, &known);
        let (place, mut new) = (graph.input(graph.len() + 1), FxHashMap::default());
        for ((id, form), sum) in affine.into_iter().zip(own).zip(sums) {
            let (slope, base) = match direction {
                [] => (graph.constant(form.slope(axis)), graph.affine(sum, 1.0, form.offset)),
                _ => (sum, graph.constant(form.offset)),
            };
            let rise = (graph.value(slope) != Some(0.0))
                .then(|| graph.binary(Binary::Multiply, place, slope));
            new.insert(id, rise.map_or(base, |rise| graph.binary(Binary::Add, rise, base)));
        }
        graph.substitute(sides, &mut new);
        (place, new)
    }
}
