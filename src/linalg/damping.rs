//! Marquardt's damping of a Gauss–Newton matrix, relative to its diagonal.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Damping {
    pub value: f64,
    has_just_failed: bool,
}

impl Damping {
    pub const FIRST: Damping = Damping { value: 1e-4, has_just_failed: false };
    /// It is lost in the diagonal's rounding.
    pub const LEAST: Damping = Damping { value: 1e-16, has_just_failed: false };
    /// Steps are then too short to gain anything.
    const MOST: f64 = 1e4;

    /// After a good step. It falls only a little if that step followed a bad one.
    pub fn lower(&mut self) {
        let factor = if self.has_just_failed { 0.5 } else { 0.1 };
        *self =
            Damping { value: (factor * self.value).max(Self::LEAST.value), has_just_failed: false };
    }

    /// After a bad step. Returns whether another is worth trying.
    pub fn raise(&mut self) -> bool {
        *self = Damping { value: (4.0 * self.value).min(Self::MOST), has_just_failed: true };
        self.value < Self::MOST
    }
}
