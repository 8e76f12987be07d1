//! Running a closure until it commits.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::contention::Struggle;
use super::context::within;
use super::effects::Hook;
use super::savepoint::Savepoint;
use super::{Changes, Context, Defeat, Event, Fault, Local, Role, Shared, commit, current};
use crate::reclaim::shielded;

/// Whose transaction it is, which decides what it counts as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    User,
    /// A lone operation that needs a snapshot.
    Operation,
    Upkeep,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Commit,
    RollBack,
}

/// A closure and its last result, without their types, so that the loop is compiled once.
trait Body {
    fn run(&mut self) -> Ending;

    /// Drops the result of an attempt that will be rerun.
    fn discard(&mut self);
}

struct Closure<F, T, E> {
    work: F,
    result: Option<Result<T, E>>,
}

impl<F: FnMut() -> Result<T, E>, T, E> Body for Closure<F, T, E> {
    #[inline]
    fn run(&mut self) -> Ending {
        if self.result.insert((self.work)()).is_ok() { Ending::Commit } else { Ending::RollBack }
    }

    fn discard(&mut self) {
        self.result = None;
    }
}

/// Runs `work` as a transaction, or as part of the thread's. Only the outermost can end in a fault.
#[inline]
pub(super) fn transact<T, E>(
    shared: &Arc<Shared>,
    purpose: Purpose,
    work: impl FnMut() -> Result<T, E>,
) -> Result<Result<T, E>, Fault> {
    let mut body = Closure { work, result: None };
    // SAFETY: the context is used only in this function.
    if let Some(context) = unsafe { current(shared) } {
        let savepoint = Savepoint::new(context);
        if body.run() == Ending::Commit {
            savepoint.keep();
            context.attempt.prune();
        }
    } else {
        run_outermost(shared, purpose, &mut body)?;
    }
    Ok(body.result.expect("the closure has run"))
}

fn run_outermost(shared: &Arc<Shared>, purpose: Purpose, body: &mut dyn Body) -> Result<(), Fault> {
    let local = &*Local::borrow(shared);
    let attempt = local.take_attempt();
    let outcome = run_attempts(Context { shared, local, attempt: &attempt }, purpose, body);
    let hooks = attempt.take_hooks();
    local.return_attempt(attempt);
    if let Some(hooks) = hooks {
        run_hooks(hooks);
    }
    local.end_call(shared);
    outcome
}

/// Leaves the attempt reset, but for the hooks of a commit.
#[inline]
fn run_attempts(context: Context<'_>, purpose: Purpose, body: &mut dyn Body) -> Result<(), Fault> {
    let Context { shared, local, attempt } = context;
    let count = |event| {
        if purpose != Purpose::Upkeep {
            local.count(event);
        }
    };
    let mut struggle = Struggle::new(&shared.ticket, local);
    loop {
        let pin = local.pin();
        attempt.begin(shared);
        let mut undo = Undo { context, is_rollback: purpose == Purpose::User };
        if within(Some(&context), || body.run()) == Ending::RollBack {
            // The closure saw one snapshot, so its `Err` stands whatever has changed since.
            return Ok(());
        }
        let cause = match finish(context, &struggle) {
            Ok(wrote) => {
                std::mem::forget(undo);
                if attempt.took_contest.get() {
                    local.losses.end_contest();
                }
                attempt.reset();
                match purpose {
                    Purpose::User => count(Event::Commit),
                    _ if wrote => count(Event::LoneCommit),
                    _ => {}
                }
                return Ok(());
            }
            Err(Defeat::Fault(fault)) => return Err(fault),
            Err(Defeat::Conflict) if attempt.is_stale() => Event::Stale,
            Err(Defeat::Conflict) => Event::Conflict,
            Err(Defeat::Interrupted) => Event::Interrupted,
        };
        count(cause);
        // SAFETY: the thread owns its log, and has been pinned since before the snapshot.
        struggle
            .note_self_defeat(unsafe { local.slot.log.has_changed(local.losses.last(), attempt.snapshot()) });
        let cells = attempt.reads.borrow().len() + attempt.writes.all().len();
        undo.is_rollback = false;
        drop((undo, pin));
        body.discard();
        if struggle.failed(cells) {
            count(Event::Ticket);
        }
    }
}

/// Commits the attempt, and returns whether it wrote anything.
#[inline]
fn finish(context: Context<'_>, struggle: &Struggle<'_>) -> Result<bool, Defeat> {
    let Context { shared, local, attempt } = context;
    let (writes, effects) = (attempt.writes.all(), &mut *attempt.effects.borrow_mut());
    if let Some(fault) = effects.fault.take() {
        return Err(Defeat::Fault(fault));
    }
    if writes.is_empty() {
        // It takes effect at its snapshot, with nothing to validate.
        return Ok(false);
    }
    if attempt.is_stale() {
        local.losses.note(attempt.stale_cell.get());
        return Err(Defeat::Conflict);
    }
    shared.clock.prepare_to_advance();
    let changes = Changes { writes: &writes, reads: &attempt.reads.borrow(), payloads: &effects.payloads };
    // SAFETY: the attempt has been pinned since it began (R7), and the commit unlinks what it retires (R10).
    unsafe {
        commit(shared, local, changes, Role::Transaction { privilege: struggle.privilege() })?;
        effects.retired.iter().for_each(|&node| local.retire(shared, node));
    }
    Ok(true)
}

/// Discards an attempt that does not commit, also when its closure panics.
struct Undo<'a> {
    context: Context<'a>,
    /// Whether it counts as a rollback, and not as a rerun or not at all.
    is_rollback: bool,
}

impl Drop for Undo<'_> {
    fn drop(&mut self) {
        let Context { shared, local, attempt } = self.context;
        // SAFETY: no commit has linked these nodes, and `reset` forgets them.
        attempt.effects.borrow().born.iter().for_each(|&node| unsafe { local.retire(shared, node) });
        attempt.reset();
        attempt.drop_hooks();
        if self.is_rollback {
            local.count(Event::Rollback);
        }
    }
}

/// Runs every hook, in order, and then passes on the first panic.
#[cold]
fn run_hooks(hooks: Vec<Hook>) {
    let mut first_panic = None;
    for hook in hooks {
        if hook.cancelled {
            shielded(|| drop(hook));
        } else if let Err(panic) = catch_unwind(AssertUnwindSafe(hook.work)) {
            first_panic.get_or_insert(panic);
        }
    }
    if let Some(panic) = first_panic {
        resume_unwind(panic);
    }
}
