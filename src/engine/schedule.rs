//! Spreads the chunks of a job over threads, and hands on their results in order.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use super::pool::{linger, lock, with_pool};
use super::slices::Slices;
use super::supervisor::Supervisor;
use crate::error::{Error, Result};
use crate::stop;

/// How often the calling thread looks for an interrupt.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// Beside a block that takes longer than this, waking a thread costs little.
const BRISK: Duration = Duration::from_micros(150);

/// Work that is cut into blocks, each a pure function of its index.
pub trait Job: Sync {
    /// What one thread works in.
    type Block: Default + Send;
    type Output: Default + Send;

    fn blocks(&self) -> u64;

    fn blocks_per_chunk(&self) -> u64;

    /// Whether `evaluate` must run on the calling thread. Then a chunk is one block.
    fn needs_caller(&self) -> bool;

    /// Whether evaluating takes so long that the rest is not worth other threads.
    fn is_slow(&self, _slices: &Slices) -> bool {
        false
    }

    fn prepare(&self, index: u64, block: &mut Self::Block);

    fn evaluate(&self, block: &mut Self::Block) -> Result<()>;

    /// The same for a job that may take long, and lets `watch` end it.
    fn evaluate_watched(
        &self,
        block: &mut Self::Block,
        _slices: &Slices,
        _watch: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        self.evaluate(block)
    }

    /// Adds the block to its chunk's output.
    fn reduce(&self, block: &mut Self::Block, output: &mut Self::Output) -> Result<()>;

    fn chunks(&self) -> u64 {
        self.blocks().div_ceil(self.blocks_per_chunk())
    }
}

/// The threads of one call, and its supervisor.
pub struct Engine<'a> {
    threads: usize,
    pub supervisor: Supervisor<'a>,
    last_watched: Cell<Instant>,
    /// How long a chunk has lately taken an executor.
    pub(super) chunk_seconds: Cell<f64>,
}

/// What the threads of a job share.
struct Progress<T, F> {
    next: AtomicU64,
    merged: AtomicU64,
    cancelled: AtomicBool,
    /// The results that wait for earlier ones, and what takes them.
    queue: Mutex<(BTreeMap<u64, T>, F)>,
    /// The error of the earliest chunk that had one.
    error: Mutex<Option<(u64, Error)>>,
}

impl<T, F: FnMut(T)> Progress<T, F> {
    fn finish(&self, chunk: u64, output: T) {
        let (waiting, take) = &mut *lock(&self.queue);
        waiting.insert(chunk, output);
        while let Some(output) = waiting.remove(&self.merged.load(Relaxed)) {
            take(output);
            self.merged.fetch_add(1, Relaxed);
        }
    }

    fn fail(&self, chunk: u64, error: Error) {
        self.cancelled.store(true, Relaxed);
        let mut first = lock(&self.error);
        if first.as_ref().is_none_or(|(earlier, _)| chunk < *earlier) {
            *first = Some((chunk, error));
        }
    }
}

/// Cancels the other threads if this one panics, since they might wait for its chunk.
struct CancelOnPanic<'a>(&'a AtomicBool);

impl Drop for CancelOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.store(true, Relaxed);
        }
    }
}

impl<'a> Engine<'a> {
    pub fn new(threads: usize, supervisor: Supervisor<'a>) -> Self {
        Self {
            threads: threads.max(1),
            supervisor,
            last_watched: Cell::new(Instant::now()),
            chunk_seconds: Cell::new(0.05),
        }
    }

    /// Gives the supervisor its turn, if that is due. An error ends the job.
    pub fn watch(&self) -> Result<()> {
        if self.last_watched.get().elapsed() < WATCH_INTERVAL {
            return Ok(());
        }
        let result = self.supervisor.tick();
        self.last_watched.set(Instant::now());
        result
    }

    /// Runs some chunks of the job. `take` gets their outputs in order.
    pub fn run<J: Job>(
        &self,
        job: &J,
        chunks: Range<u64>,
        take: impl FnMut(J::Output) + Send,
    ) -> Result<()> {
        let helpers =
            (self.threads as u64).min(chunks.end - chunks.start).saturating_sub(1) as usize;
        if job.needs_caller() && helpers > 0 && !job.is_slow(&self.supervisor.slices) {
            return self.overlap(job, chunks, take);
        }
        let helpers = if job.needs_caller() { 0 } else { helpers };
        let progress = Progress {
            next: AtomicU64::new(chunks.start),
            merged: AtomicU64::new(chunks.start),
            cancelled: AtomicBool::new(false),
            queue: Mutex::new((BTreeMap::new(), take)),
            error: Mutex::new(None),
        };
        // Results wait for a slow chunk only so far ahead, which bounds their memory.
        let lead = 32 * self.threads as u64;
        let slices = &self.supervisor.slices;
        let work = |watch: &dyn Fn() -> Result<()>| {
            work(job, &progress, [chunks.end, lead], slices, watch)
        };
        if helpers == 0 {
            work(&|| self.watch());
        } else {
            with_pool(self.threads - 1, |pool| {
                pool.in_place_scope(|scope| {
                    let (running, all_done) = mpsc::channel::<()>();
                    for running in std::iter::repeat_n(running, helpers) {
                        scope.spawn(move |_| {
                            work(&|| Ok(()));
                            drop(running);
                            linger();
                        });
                    }
                    work(&|| self.watch());
                    if let Err(error) = self.wait(&all_done) {
                        progress.fail(0, error);
                    }
                });
                Ok(())
            })?;
        }
        lock(&progress.error).take().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// The next message, or `None` once the senders are gone.
    fn wait<T>(&self, channel: &mpsc::Receiver<T>) -> Result<Option<T>> {
        // Most waits are shorter than it takes to put a thread to sleep and wake it.
        let start = Instant::now();
        while start.elapsed() < Duration::from_micros(100) {
            match channel.try_recv() {
                Err(mpsc::TryRecvError::Empty) => std::thread::yield_now(),
                message => return Ok(message.ok()),
            }
        }
        loop {
            match channel.recv_timeout(WATCH_INTERVAL) {
                Err(mpsc::RecvTimeoutError::Timeout) => self.watch()?,
                message => return Ok(message.ok()),
            }
        }
    }

    /// Evaluates on the calling thread, while others reduce the last blocks and prepare the next.
    fn overlap<J: Job>(
        &self,
        job: &J,
        chunks: Range<u64>,
        mut take: impl FnMut(J::Output),
    ) -> Result<()> {
        let depth = (self.threads as u64 + 1).min(6);
        // Whether blocks come so fast that a helper had better stay awake between them.
        let is_brisk = Cell::new(false);
        with_pool(self.threads - 1, |pool| {
            pool.in_place_scope_fifo(|scope| {
                let hand_over = |mut block: J::Block, evaluated: bool, next: u64| {
                    let ((sender, receiver), is_brisk) = (mpsc::sync_channel(1), is_brisk.get());
                    scope.spawn_fifo(move |_| {
                        let output = evaluated.then(|| {
                            let mut output = J::Output::default();
                            job.reduce(&mut block, &mut output).map(|()| output)
                        });
                        if next < chunks.end {
                            job.prepare(next, &mut block);
                        }
                        // The receiver is gone only if the job has failed.
                        sender.send((block, output)).ok();
                        if is_brisk {
                            linger();
                        }
                    });
                    receiver
                };
                let first = chunks.clone().take(depth as usize);
                let mut pending: VecDeque<_> = first
                    .map(|index| (index, hand_over(J::Block::default(), false, index)))
                    .collect();
                while let Some((index, receiver)) = pending.pop_front() {
                    // A worker that panicked sends nothing, and the scope passes its panic on.
                    let Some((mut block, output)) = self.wait(&receiver)? else { break };
                    if let Some(output) = output {
                        take(output?);
                    }
                    if index < chunks.end {
                        let (slices, watch) = (&self.supervisor.slices, || self.watch());
                        let start = Instant::now();
                        if let Err(error) =
                            watch().and_then(|()| job.evaluate_watched(&mut block, slices, &watch))
                        {
                            // Blocks that have their values are not lost.
                            let outputs = pending.iter().filter_map(|it| it.1.recv().ok()?.1);
                            outputs.map_while(Result::ok).for_each(take);
                            return Err(error);
                        }
                        is_brisk.set(start.elapsed() < BRISK);
                        pending.push_back((index + depth, hand_over(block, true, index + depth)));
                    }
                }
                Ok(())
            })
        })
    }
}

/// Takes chunks until none is left.
fn work<J: Job, F: FnMut(J::Output)>(
    job: &J,
    progress: &Progress<J::Output, F>,
    [end, lead]: [u64; 2],
    slices: &Slices,
    watch: &dyn Fn() -> Result<()>,
) {
    let _guard = CancelOnPanic(&progress.cancelled);
    let mut block = J::Block::default();
    let mut run = |chunk: u64| -> Result<Option<J::Output>> {
        watch()?;
        while chunk > progress.merged.load(Relaxed) + lead && !progress.cancelled.load(Relaxed) {
            std::thread::sleep(Duration::from_micros(50));
            watch()?;
        }
        let mut output = J::Output::default();
        let first = chunk * job.blocks_per_chunk();
        for index in first..job.blocks().min(first + job.blocks_per_chunk()) {
            if progress.cancelled.load(Relaxed) {
                return Ok(None);
            }
            job.prepare(index, &mut block);
            let is_cancelled = || progress.cancelled.load(Relaxed);
            let between = || if is_cancelled() { Err(Error::TimedOut) } else { watch() };
            match stop::watching(&between, || job.evaluate_watched(&mut block, slices, &between)) {
                // The thread that cancelled this one has the reason.
                Err(Error::TimedOut) if is_cancelled() => return Ok(None),
                outcome => outcome?,
            }
            job.reduce(&mut block, &mut output)?;
        }
        Ok(Some(output))
    };
    for chunk in std::iter::repeat_with(|| progress.next.fetch_add(1, Relaxed))
        .take_while(|&chunk| chunk < end)
    {
        match run(chunk) {
            Ok(Some(output)) => progress.finish(chunk, output),
            Ok(None) => return,
            Err(error) => return progress.fail(chunk, error),
        }
    }
}
