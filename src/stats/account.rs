//! What a pilot did, for a person to read.

#[derive(Clone, Debug, Default)]
pub struct Account {
    /// Each stage, with the evaluations that it took.
    pub stages: Vec<(String, u64)>,
    /// What it found, in whole sentences.
    pub remarks: Vec<String>,
    pub trials: Vec<Trial>,
}

/// One candidate, as it stood when it was dropped or had won.
#[derive(Clone, Debug)]
pub struct Trial {
    /// The peak that it is for, counted from 0. `None` in the last contest, for the whole integrand.
    pub piece: Option<usize>,
    pub name: String,
    pub evaluations: u64,
    /// The errors measured, and forecast for the final stage, relative to the integral of |f|.
    pub error: f64,
    pub forecast: f64,
    pub won: bool,
}

impl Account {
    /// Credits a stage with all that has been `spent` since the last entry.
    pub fn close(&mut self, stage: &str, spent: u64) {
        let own = spent.saturating_sub(self.stages.iter().map(|entry| entry.1).sum());
        match self.stages.iter_mut().find(|entry| entry.0 == stage) {
            Some(entry) => entry.1 += own,
            None => self.stages.extend((own > 0).then(|| (stage.into(), own))),
        }
    }
}
