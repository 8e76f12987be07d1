//! How a command ends.

/// Whether the checks of a finished command held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Every check held.
    Passed,
    /// A check failed, and the output says which.
    Failed,
}

impl Verdict {
    /// `Passed` if `held`.
    pub fn of(held: bool) -> Self {
        if held { Self::Passed } else { Self::Failed }
    }
}
