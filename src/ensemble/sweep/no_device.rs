//! The calls of `device/mod.rs`, in a build without the feature `gpu`.

use std::convert::Infallible;
use std::marker::PhantomData;

use super::job::Job;
use super::results::Sweep;
use super::tally::Tally;
use super::traced::Traced;
use crate::gpu::GpuError;
use crate::linalg::Config;

pub(super) struct Device<'a>(Infallible, PhantomData<&'a ()>);

impl Device<'_> {
    pub fn open(_: &Job<'_>, _: &Traced<'_>, _: &Config) -> Result<Option<Self>, GpuError> {
        Err(GpuError::NotCompiled)
    }

    pub fn largest_block(&self) -> usize {
        match self.0 {}
    }

    pub fn solve(&mut self, _: &Job<'_>, _: usize, _: &mut Sweep) -> Result<Tally, GpuError> {
        match self.0 {}
    }
}
