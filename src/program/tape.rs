//! The order of the instructions, and the registers that they use.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::fold::Term;
use super::graph::{Graph, Id, Node};
use super::lower::{Instruction, Lowering};
use super::routine::Routine;

/// Where a row of numbers lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Slot {
    Input(u32),
    Output(u32),
    Register(u32),
    /// A register that holds a constant, as a [`super::tile`].
    Tile(u32),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Step {
    pub instruction: Instruction,
    /// Ranges of [`Tape::slots`]. The slots written are distinct, are no inputs, and are not
    /// among those read.
    pub reads: Range<usize>,
    pub writes: Range<usize>,
    /// See [`Graph::seal`].
    pub is_sealed: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Tape {
    pub steps: Vec<Step>,
    pub slots: Vec<Slot>,
    /// Each only once, so that a table travels once.
    pub routines: Vec<Arc<Routine>>,
    pub inputs: usize,
    pub registers: usize,
}

/// An instruction, with the nodes that it reads and writes.
type Ordered = (Instruction, Vec<Id>, Range<Id>);

/// Depth first, and the longest branch first, so that few values are alive at once.
fn order(graph: &Graph, outputs: &[Id]) -> Vec<Ordered> {
    enum Visit {
        Enter(Id),
        Leave(Ordered),
    }
    let mut depth = vec![0u32; graph.len()];
    for id in 0..graph.len() {
        let operands = graph.operands(id as Id);
        depth[id] = operands.iter().map(|&x| depth[x as usize] + 1).max().unwrap_or(0);
    }
    let lowering = Lowering::new(graph, outputs);
    let mut seen = vec![false; graph.len()];
    let mut stack: Vec<Visit> = outputs.iter().rev().map(|&id| Visit::Enter(id)).collect();
    let mut ordered = Vec::new();
    while let Some(visit) = stack.pop() {
        let writes = match visit {
            Visit::Leave(step) => {
                ordered.push(step);
                continue;
            }
            Visit::Enter(id) => match graph.nodes[id as usize] {
                Node::Input(_) => continue,
                _ => graph.siblings(id),
            },
        };
        if !std::mem::replace(&mut seen[writes.start as usize], true) {
            let (instruction, reads) = lowering.instruction(writes.start);
            let mut next = reads.clone();
            next.sort_by_key(|&id| depth[id as usize]);
            stack.push(Visit::Leave((instruction, reads, writes)));
            stack.extend(next.into_iter().map(Visit::Enter));
        }
    }
    ordered
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let ordered = order(graph, outputs);
        let mut tape = Self::default();
        let mut homes: Vec<Option<Slot>> = vec![None; graph.len()];
        for (index, &id) in outputs.iter().enumerate().rev() {
            homes[id as usize] = Some(Slot::Output(index as u32));
        }
        for (home, node) in homes.iter_mut().zip(&graph.nodes) {
            if let Node::Input(index) = *node {
                *home = Some(Slot::Input(index));
            }
        }
        let mut pending = vec![0u32; graph.len()];
        ordered.iter().flat_map(|step| &step.1).for_each(|&id| pending[id as usize] += 1);

        let mut free: Vec<u32> = Vec::new();
        let mut positions = FxHashMap::default();
        for (mut instruction, reads, writes) in ordered {
            if let Instruction::Call(position) = &mut instruction {
                let routine = &graph.calls[*position as usize].0;
                *position = *positions.entry(Arc::as_ptr(routine)).or_insert_with(|| {
                    tape.routines.push(routine.clone());
                    tape.routines.len() as u32 - 1
                });
            }
            for id in writes.clone() {
                homes[id as usize].get_or_insert_with(|| {
                    let register = free.pop().unwrap_or(tape.registers as u32);
                    tape.registers = tape.registers.max(register as usize + 1);
                    if graph.value(id).is_some() {
                        Slot::Tile(register)
                    } else {
                        Slot::Register(register)
                    }
                });
            }
            let home = |id: Id| homes[id as usize].expect("operands come before their uses");
            let is_sealed = writes.clone().all(|id| graph.is_sealed(id));
            let sources = reads.iter().map(|&id| home(id));
            tape.push(instruction, sources, writes.clone().map(home), is_sealed);
            let mut finished: Vec<Id> = writes.filter(|&id| pending[id as usize] == 0).collect();
            for id in reads {
                pending[id as usize] -= 1;
                finished.extend((pending[id as usize] == 0).then_some(id));
            }
            free.extend(finished.into_iter().filter_map(|id| match home(id) {
                Slot::Register(register) | Slot::Tile(register) => Some(register),
                _ => None,
            }));
        }
        // An output that is an input, or equal to an earlier output, is a copy.
        for (output, &id) in (0..).map(Slot::Output).zip(outputs) {
            if let Some(home) = homes[id as usize].filter(|&home| home != output) {
                tape.push(Instruction::Sum(vec![Term::IDENTITY]), [home], [output], true);
            }
        }
        tape
    }

    fn push(
        &mut self,
        instruction: Instruction,
        reads: impl IntoIterator<Item = Slot>,
        writes: impl IntoIterator<Item = Slot>,
        is_sealed: bool,
    ) {
        let start = self.slots.len();
        self.slots.extend(reads);
        let middle = self.slots.len();
        for slot in &self.slots[start..] {
            if let Slot::Input(index) = *slot {
                self.inputs = self.inputs.max(index as usize + 1);
            }
        }
        self.slots.extend(writes);
        self.steps.push(Step {
            instruction,
            reads: start..middle,
            writes: middle..self.slots.len(),
            is_sealed,
        });
    }
}
