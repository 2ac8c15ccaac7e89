//! How a member leaves the masked driver.

/// Why a member is handed to the ordinary driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Guard {
    /// Many attempts in a row failed, or the clock cannot resolve the step.
    StepTooSmall,
    NotFinite,
    /// The rounding errors of a pivot grew too large: the order does not suit, or the precision the stiffness.
    PivotGrowth,
    /// Signs of a growing mode hold the steps back, and the mode does not show.
    GrowingMode,
    /// The user's limit, or no headway.
    StepLimit,
    TimeLimit,
    /// Newton's method did not settle on the algebraic equations.
    Inconsistent,
    /// The terminal condition jumped across zero, or its root was not found.
    Terminal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Running,
    /// At the end of the span.
    Finished,
    /// At a root of the terminal condition.
    Stopped,
    Tripped(Guard),
}

impl Status {
    /// A later one overrides an earlier.
    const ALL: [Self; 11] = [
        Self::Running,
        Self::Finished,
        Self::Stopped,
        Self::Tripped(Guard::StepTooSmall),
        Self::Tripped(Guard::StepLimit),
        Self::Tripped(Guard::TimeLimit),
        Self::Tripped(Guard::PivotGrowth),
        Self::Tripped(Guard::GrowingMode),
        Self::Tripped(Guard::Terminal),
        Self::Tripped(Guard::Inconsistent),
        Self::Tripped(Guard::NotFinite),
    ];

    /// The value of the variable that holds it.
    pub fn code(self) -> f64 {
        Self::ALL.iter().take_while(|&&other| other != self).count() as f64
    }

    pub fn of(code: f64) -> Self {
        let listed = Self::ALL.get(code as usize).filter(|_| code >= 0.0);
        listed.copied().unwrap_or(Self::Tripped(Guard::NotFinite))
    }
}
