//! The one account of a pilot's budget.

use crate::stats::account::Account;

#[derive(Clone, Debug)]
pub struct Ledger {
    /// The size of the run that the pilot is proportioned to.
    pub size: u64,
    pub spent: u64,
    /// What `spent` may reach under the present grant.
    ceiling: u64,
    stages: Account,
}

impl Ledger {
    pub fn new(size: u64) -> Self {
        Self { size, spent: 0, ceiling: u64::MAX, stages: Account::default() }
    }

    /// What is left of the given share of the run.
    pub fn room(&self, share: f64) -> u64 {
        ((self.size as f64 * share) as u64).min(self.ceiling).saturating_sub(self.spent)
    }

    /// A ledger for one of `count` claimants, which split what is left of a share equally. None sees
    /// what another spends, so their order does not matter.
    pub fn grant(&self, share: f64, count: usize) -> Self {
        Self { ceiling: self.spent + self.room(share) / count.max(1) as u64, ..self.clone() }
    }

    /// Credits a stage with all that has been spent since the last one.
    pub fn close_stage(&mut self, name: &str) {
        self.stages.close(name, self.spent);
    }

    pub fn stages(&self) -> Vec<(String, u64)> {
        self.stages.stages.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grants_together_stay_within_their_share() {
        let mut ledger = Ledger::new(1000);
        ledger.spent = 200;
        ledger.close_stage("explore");
        let mut grant = ledger.grant(0.6, 4);
        assert_eq!((grant.room(1.0), grant.room(0.25)), (100, 50));
        grant.spent += 150;
        assert_eq!((grant.room(1.0), ledger.room(0.6)), (0, 400));
        ledger.spent = 260;
        ledger.close_stage("fit");
        assert_eq!(ledger.stages(), [("explore".into(), 200), ("fit".into(), 60)]);
    }
}
