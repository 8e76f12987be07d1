//! A loom model of a log's latest record.

use std::rc::Rc;

use super::log::Log;
use crate::models::{outcomes_are, race};
use crate::mwcas::Status;

/// loom fails a load of the status that is not ordered after the making of its record.
#[test]
fn a_reader_of_the_latest_record_sees_its_header() {
    outcomes_are([None, Some(true)], || {
        let log = Rc::new(Log::default());
        let (owner, reader) = (Rc::clone(&log), Rc::clone(&log));
        // SAFETY: the chunk is freed after both threads have ended.
        let read =
            move || unsafe { reader.latest().as_ref() }.map(|record| record.status() == Status::Undecided);
        let (_, is_open) = race(move || assert!(owner.move_on(0).is_none()), read);
        // SAFETY: the log has let go of it.
        unsafe { log.forget().expect("the log has a chunk").free() };
        is_open
    });
}
