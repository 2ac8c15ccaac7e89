//! The buffers of one plan, with a seat for each member that keeps its matrices and factors there.

use std::num::NonZeroU64;
use std::sync::{Arc, Mutex};

use wgpu::{Buffer, BufferUsages};

use super::handle::Lease;
use super::plan::{Pass, Plan, STATUS_BYTES};
use super::shape::Key;
use super::{Gpu, GpuCounts, GpuError, lock};

/// The coarsest alignment that a device may ask of a uniform's offset.
const PASS_STRIDE: usize = 256;

pub(super) struct Bank {
    pub plan: Plan,
    pub items: Buffer,
    pub statuses: Buffer,
    /// One of each for every slab of the first level.
    pub matrices: Vec<Buffer>,
    pub vectors: Vec<Buffer>,
    /// For each of the plan's dispatches.
    pub launches: Vec<Launch>,
    free: Mutex<Vec<usize>>,
    _memory: Lease,
}

pub(super) struct Launch {
    pub pipeline: wgpu::ComputePipeline,
    pub bindings: wgpu::BindGroup,
    /// Of its constants in the uniform buffer.
    pub offset: u32,
}

/// A member's place in a bank, given back when it is dropped.
pub(super) struct Seat {
    pub bank: Arc<Bank>,
    pub index: usize,
    /// The version of the matrices that are on the device.
    pub version: Option<u64>,
}

impl Drop for Seat {
    fn drop(&mut self) {
        lock(&self.bank.free).push(self.index);
    }
}

impl Bank {
    /// A bank for this many members, or for fewer if the limits or the memory demand it.
    pub fn new(gpu: &Gpu, key: Key, mut seats: usize) -> Result<Self, GpuError> {
        loop {
            let plan = Plan::new(key, seats, &gpu.context.limits).ok_or(GpuError::TooWide);
            match plan.and_then(|plan| Self::allocate(gpu, plan)) {
                Err(GpuError::TooWide | GpuError::OutOfMemory) if seats > 1 => seats = seats.div_ceil(2),
                result => return result,
            }
        }
    }

    fn allocate(gpu: &Gpu, plan: Plan) -> Result<Self, GpuError> {
        let memory = gpu.lease(plan.bytes() as u64)?;
        let mut counts = GpuCounts::default();
        let pipelines = plan.dispatches.iter().map(|dispatch| gpu.context.pipeline(plan.kernel(dispatch), &mut counts));
        let pipelines = pipelines.collect::<Result<Vec<_>, _>>()?;
        gpu.count(&counts);
        gpu.context.guarded(|| {
            let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
            let storage = |bytes: usize| gpu.buffer(bytes as u64, usage, false);
            let (items, statuses) = (storage(plan.item_bytes()), storage(plan.items() * STATUS_BYTES));
            let windows: Vec<_> = plan.levels.iter().map(|level| storage(plan.window_bytes(level))).collect();
            // `items` stands in for a read-only binding that a level has no use for.
            let slabs: Vec<Vec<[Buffer; 3]>> = (plan.levels.iter())
                .map(|level| {
                    let sizes = level.slabs.iter().map(|slab| plan.slab_bytes(level, slab));
                    let buffer = |bytes| if bytes == 0 { items.clone() } else { storage(bytes) };
                    sizes.map(|bytes| [bytes.matrices, bytes.factors, bytes.vectors].map(buffer)).collect()
                })
                .collect();

            let per_buffer = gpu.context.limits.buffer / PASS_STRIDE;
            let mut launches = Vec::new();
            for (dispatches, pipelines) in plan.dispatches.chunks(per_buffer).zip(pipelines.chunks(per_buffer)) {
                let passes = uniforms(gpu, dispatches.iter().map(|dispatch| plan.pass(dispatch)))?;
                for (index, (dispatch, pipeline)) in dispatches.iter().zip(pipelines).enumerate() {
                    let (level, [matrices, factors, vectors]) = (dispatch.level, &slabs[dispatch.level][dispatch.slab]);
                    let below = level.checked_sub(1).map_or(&items, |below| &windows[below]);
                    let above = slabs.get(level + 1).map_or(&items, |above| &above[0][2]);
                    let buffers = [&items, matrices, below, above, factors, &windows[level], vectors, &statuses];
                    let (bindings, offset) = (bind(gpu, &passes, buffers), (index * PASS_STRIDE) as u32);
                    launches.push(Launch { pipeline: pipeline.clone(), bindings, offset });
                }
            }
            let (matrices, vectors) = slabs[0].iter().map(|slab| (slab[0].clone(), slab[2].clone())).unzip();
            let free = Mutex::new((0..plan.seats).rev().collect());
            Ok(Self { plan, items, statuses, matrices, vectors, launches, free, _memory: memory })
        })
    }

    pub fn take_seat(self: &Arc<Self>) -> Option<Seat> {
        let index = lock(&self.free).pop()?;
        Some(Seat { bank: self.clone(), index, version: None })
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.free).len() == self.plan.seats
    }
}

fn uniforms(gpu: &Gpu, passes: impl ExactSizeIterator<Item = Pass>) -> Result<Buffer, GpuError> {
    let buffer = gpu.buffer((passes.len() * PASS_STRIDE) as u64, BufferUsages::UNIFORM, true);
    let mut view = buffer.get_mapped_range_mut(..).map_err(super::recorder::unmappable)?;
    for (index, pass) in passes.enumerate() {
        view.slice(index * PASS_STRIDE..index * PASS_STRIDE + size_of::<Pass>())
            .copy_from_slice(bytemuck::cast_slice(&pass));
    }
    drop(view);
    buffer.unmap();
    Ok(buffer)
}

fn bind(gpu: &Gpu, passes: &Buffer, storage: [&Buffer; 8]) -> wgpu::BindGroup {
    let pass = wgpu::BufferBinding { buffer: passes, offset: 0, size: NonZeroU64::new(PASS_STRIDE as u64) };
    let resources = std::iter::once(wgpu::BindingResource::Buffer(pass)).chain(storage.map(Buffer::as_entire_binding));
    let entries: Vec<_> =
        resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
    let context = &gpu.context;
    context.device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &context.bindings,
        entries: &entries,
    })
}
