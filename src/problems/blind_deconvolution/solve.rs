//! Blind deconvolution's working form and start point.

use super::BlindDeconvolution;
use crate::problems::conditioning::Conditioned;
use crate::problems::methods::Task;
use crate::problems::spectral::{self, Quantity};
use crate::solve::{
    Coordinates, Family, Geometry, Recoverable, Recovery, Signal, StartRequest, Steps, Typed,
    plain_steps,
};
use crate::{Real, Result, Solution};

impl<T: Real> BlindDeconvolution<'_, T> {
    pub(super) fn prepare(&self, task: Task<'_, '_, T>) -> Result<Solution<T>> {
        let [l, r] =
            self.sides.each_ref().map(|side| Conditioned::new(side, task.seed(), Signal::Any));
        let (l, r) = (l?, r?);
        let mut working =
            BlindDeconvolution::of(self.b.in_units(1.0), [l.measurements(), r.measurements()]);
        let unit = self.b.unit(|i| working.row_scale(i));
        working.b = self.b.in_units(unit);
        let (kind, working) =
            ((Family::Product, Geometry::Pair(working.shape)), Typed::new(working));
        let problem = Recovery {
            user_geometry: Geometry::Pair(self.shape),
            ..Recovery::new(&working, self.b.weights(), kind, Coordinates::scaled(unit, 2))
        };
        task.run(&Conditioned::describe(&[&l, &r], problem), self.dim())
    }
}

impl<T: Real> Recoverable for BlindDeconvolution<'_, T> {
    fn start(&self, mut request: StartRequest<'_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.b, Quantity::Signed, &mut request);
        let ([l, r], mut y) = (&self.sides, vec![T::zero(); self.shape.right]);
        *request.passes += 1.0;
        let top = spectral::leading(l.dim(), request, 2.0, |v, out| {
            r.sandwich(&weights, l, v, &mut y);
            l.sandwich(&weights, r, &y, out);
        });
        r.sandwich(&weights, l, &top[0].1, &mut y);
        let mut point = [&top[0].1[..], &y].concat();
        self.shape.balance(&mut point);
        point
    }

    #[inline]
    fn row_scale(&self, i: usize) -> f64 {
        self.sides[0].row_gain(i).sqrt() * self.sides[1].row_gain(i).sqrt()
    }

    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        plain_steps(this, weights)
    }
}
