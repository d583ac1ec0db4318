//! The directory's matching, driven by events alone.

use super::matcher::Matcher;
use super::message::{Applicant, Event, Notice, Progress, Role};

/// A transfer, and all that its workers have been told.
#[derive(Default)]
struct Transfer {
    matcher: Matcher,
    now: u64,
    told: Vec<(u64, Notice)>,
}

fn applicant(role: Role, workers: u64) -> Applicant {
    Applicant { role, workers, name: "orders".into(), timeout_ms: 10_000, ..Applicant::default() }
}

impl Transfer {
    fn hear(&mut self, id: u64, event: Event) {
        self.told.extend(self.matcher.apply(id, self.now, event));
    }

    fn exporter(&mut self, id: u64, workers: u64) {
        self.hear(id, Event::Join(Applicant { process: id.to_string(), ..applicant(Role::Exporter, workers) }));
    }

    fn importer(&mut self, id: u64, workers: u64) {
        self.hear(id, Event::Join(applicant(Role::Importer, workers)));
        self.hear(id, Event::Ready);
    }

    fn importers_of(&self, exporter: u64) -> Vec<u64> {
        let mut importers = Vec::new();
        for (id, notice) in &self.told {
            if let (true, Notice::Assign(assignment)) = (*id == exporter, notice) {
                importers.extend(assignment.importers.iter().map(|(importer, _)| *importer));
            }
        }
        importers
    }

    fn outcome_for(&self, worker: u64) -> Option<Result<(), &str>> {
        self.told.iter().find_map(|(id, notice)| match notice {
            Notice::Succeeded(_) if *id == worker => Some(Ok(())),
            Notice::Failed(reason) if *id == worker => Some(Err(reason.as_str())),
            _ => None,
        })
    }
}

#[test]
fn equal_counts_are_paired_one_to_one() {
    let mut transfer = Transfer::default();
    for id in 1..=3 {
        transfer.exporter(id, 3);
        transfer.importer(10 + id, 3);
    }
    assert_eq!([1, 2, 3].map(|id| transfer.importers_of(id)), [[11], [12], [13]]);
}

#[test]
fn more_exporters_are_shared_out_evenly() {
    let mut transfer = Transfer::default();
    transfer.importer(11, 2);
    transfer.importer(12, 2);
    (1..=4).for_each(|id| transfer.exporter(id, 4));
    assert_eq!([1, 2, 3, 4].map(|id| transfer.importers_of(id)), [[11], [12], [11], [12]]);
}

#[test]
fn an_importer_succeeds_only_when_every_exporter_has_finished() {
    let mut transfer = Transfer::default();
    transfer.importer(11, 1);
    transfer.exporter(1, 2);
    transfer.exporter(2, 2);
    transfer.hear(11, Event::Finished { exporter: 1, exporters: 2 });
    assert_eq!(transfer.outcome_for(11), None);
    transfer.hear(11, Event::Finished { exporter: 2, exporters: 2 });
    assert_eq!(transfer.outcome_for(11), Some(Ok(())));
}

#[test]
fn one_exporter_that_dies_fails_everyone() {
    let mut transfer = Transfer::default();
    transfer.importer(11, 1);
    transfer.exporter(1, 2);
    transfer.exporter(2, 2);
    transfer.hear(2, Event::Gone);
    let failure = Some(Err("the exporter went away before the transfer was complete"));
    assert_eq!([transfer.outcome_for(1), transfer.outcome_for(11)], [failure, failure]);
}

#[test]
fn counts_that_disagree_fail_the_transfer() {
    let mut transfer = Transfer::default();
    transfer.exporter(1, 2);
    transfer.exporter(2, 3);
    let failure =
        Some(Err("the exporters disagree on their count, with workers=2 and workers=3. Give them all the same."));
    assert_eq!([transfer.outcome_for(1), transfer.outcome_for(2)], [failure, failure]);
}

#[test]
fn a_stray_exporter_of_another_process_is_turned_away_alone() {
    let mut transfer = Transfer::default();
    transfer.exporter(1, 1);
    transfer.exporter(2, 1);
    assert_eq!(transfer.outcome_for(1), None);
    assert!(transfer.outcome_for(2).unwrap().unwrap_err().starts_with("another exporter came"));
}

#[test]
fn waiting_ends_at_the_timeout_and_not_before() {
    let mut transfer = Transfer::default();
    transfer.exporter(1, 1);
    transfer.now = 9_999;
    transfer.hear(1, Event::Tick(Progress::default()));
    assert_eq!(transfer.outcome_for(1), None);
    transfer.now = 10_000;
    transfer.hear(1, Event::Tick(Progress::default()));
    assert_eq!(
        transfer.outcome_for(1),
        Some(Err("no importer arrived in 10 s. Start the import, or raise PIPEGEN_TIMEOUT."))
    );
}
