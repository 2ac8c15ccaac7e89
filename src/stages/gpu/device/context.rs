//! A device, its pipelines, and the one place where wgpu's errors and panics become ours.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::kernel::{Kernel, LEAST_GROUP};
use super::limits::Limits;
use super::{Adapter, GpuCounts, GpuError, lock};

/// The storage bindings of shaders/job.wgsl, which follow its uniform: whether each is read-only.
const READ_ONLY: [bool; 8] = [true, true, true, true, false, false, false, false];

pub(super) struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub info: wgpu::AdapterInfo,
    pub limits: Limits,
    pub bindings: wgpu::BindGroupLayout,
    layout: wgpu::PipelineLayout,
    pipelines: Mutex<HashMap<Kernel, wgpu::ComputePipeline>>,
    lost: AtomicBool,
}

/// wgpu panics when a driver reports a device error to a call that has no variant for it.
pub(super) fn contained<T>(calls: impl FnOnce() -> T) -> Result<T, GpuError> {
    catch_unwind(AssertUnwindSafe(calls)).map_err(|_| GpuError::DeviceLost)
}

/// Runs calls to wgpu in error scopes. These belong to the thread, so `calls` must not use rayon.
fn scoped<T>(device: &wgpu::Device, calls: impl FnOnce() -> Result<T, GpuError>) -> Result<T, GpuError> {
    use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
    let scopes = [Validation, Internal, OutOfMemory].map(|filter| device.push_error_scope(filter));
    let result = contained(calls).flatten();
    // Exhausted memory comes first, since it makes later calls invalid.
    let errors: Vec<_> = scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
    match errors.first() {
        Some(wgpu::Error::OutOfMemory { .. }) => Err(GpuError::OutOfMemory),
        Some(error) => Err(GpuError::Refused { message: error.to_string() }),
        None => result,
    }
}

impl Context {
    pub fn open(adapter: &Adapter) -> Result<Arc<Self>, GpuError> {
        let descriptor = wgpu::DeviceDescriptor {
            label: Some("stagewise"),
            required_features: adapter.inner.features() & wgpu::Features::SHADER_F64,
            required_limits: adapter.inner.limits(),
            ..Default::default()
        };
        let (device, queue) = contained(|| pollster::block_on(adapter.inner.request_device(&descriptor)))?
            .map_err(|error| GpuError::Refused { message: error.to_string() })?;
        device.on_uncaptured_error(Arc::new(|error| log::error!("wgpu: {error}")));
        log::info!("opened {adapter}");
        Self::new(device, queue)
    }

    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Result<Arc<Self>, GpuError> {
        let limits = usable_limits(&device.limits())?;
        let storage = READ_ONLY.map(|read_only| wgpu::BufferBindingType::Storage { read_only });
        let entries: Vec<_> = (std::iter::once(wgpu::BufferBindingType::Uniform).chain(storage).zip(0..))
            .map(|(ty, binding)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == 0, min_binding_size: None },
                count: None,
            })
            .collect();
        let (bindings, layout) = scoped(&device, || {
            let bindings =
                device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
            let bind_group_layouts = &[Some(&bindings)];
            let descriptor = wgpu::PipelineLayoutDescriptor { label: None, bind_group_layouts, immediate_size: 0 };
            let layout = device.create_pipeline_layout(&descriptor);
            Ok((bindings, layout))
        })?;
        let (info, pipelines, lost) = (device.adapter_info(), Mutex::default(), AtomicBool::new(false));
        Ok(Arc::new(Self { device, queue, info, limits, bindings, layout, pipelines, lost }))
    }

    pub fn is_lost(&self) -> bool {
        self.lost.load(Ordering::Relaxed)
    }

    /// Runs calls to wgpu, and turns whatever goes wrong in them into an error. They must not use rayon.
    pub fn guarded<T>(&self, calls: impl FnOnce() -> Result<T, GpuError>) -> Result<T, GpuError> {
        if self.is_lost() {
            return Err(GpuError::DeviceLost);
        }
        scoped(&self.device, calls).map_err(|error| {
            let lost = error == GpuError::DeviceLost || matches!(error, GpuError::Refused { .. }) && !self.responds();
            self.lost.fetch_or(lost, Ordering::Relaxed);
            if lost { GpuError::DeviceLost } else { error }
        })
    }

    /// A lost device shows only as invalid resources, unless we take the application's callback from it.
    fn responds(&self) -> bool {
        let (size, usage) = (wgpu::MAP_ALIGNMENT, wgpu::BufferUsages::COPY_DST);
        let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
        let write = || self.queue.write_buffer(&self.device.create_buffer(&descriptor), 0, &[0; 4]);
        scoped(&self.device, || contained(write)).is_ok()
    }

    /// The pipeline of a kernel, compiled on first use.
    pub fn pipeline(&self, kernel: Kernel, counts: &mut GpuCounts) -> Result<wgpu::ComputePipeline, GpuError> {
        let mut pipelines = lock(&self.pipelines);
        if let Some(pipeline) = pipelines.get(&kernel) {
            return Ok(pipeline.clone());
        }
        let pipeline = self.guarded(|| {
            let source = wgpu::ShaderSource::Wgsl(kernel.source().into());
            Ok(self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&self.layout),
                module: &self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
                entry_point: Some("main"),
                // The kernels write all that they read.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                cache: None,
            }))
        })?;
        counts.pipelines_created += 1;
        pipelines.insert(kernel, pipeline.clone());
        Ok(pipeline)
    }
}

fn usable_limits(offered: &wgpu::Limits) -> Result<Limits, GpuError> {
    let group = offered.max_compute_invocations_per_workgroup.min(offered.max_compute_workgroup_size_x);
    let needs = [
        ("max_storage_buffers_per_shader_stage", offered.max_storage_buffers_per_shader_stage.into(), READ_ONLY.len()),
        ("max_compute_invocations_per_workgroup", group.into(), LEAST_GROUP),
        ("max_compute_workgroups_per_dimension", offered.max_compute_workgroups_per_dimension.into(), 2),
        ("max_compute_workgroup_storage_size", offered.max_compute_workgroup_storage_size.into(), Limits::LEAST_BYTES),
        ("max_storage_buffer_binding_size", offered.max_storage_buffer_binding_size, Limits::LEAST_BYTES),
        ("max_buffer_size", offered.max_buffer_size, Limits::LEAST_BYTES),
    ];
    if let Some((limit, offered, needed)) = needs.into_iter().find(|&(_, offered, needed)| offered < needed as u64) {
        return Err(GpuError::LimitTooLow { limit, offered, needed: needed as u64 });
    }
    // Shaders index with 32 bits, and some drivers compute byte offsets with 31.
    let bytes = |limit: u64| (limit.min(i32::MAX as u64) & !0xff) as usize;
    Ok(Limits {
        binding: bytes(offered.max_storage_buffer_binding_size.min(offered.max_buffer_size)),
        buffer: bytes(offered.max_buffer_size),
        workgroup_memory: offered.max_compute_workgroup_storage_size as usize,
        group: group as usize,
        grid: offered.max_compute_workgroups_per_dimension as usize,
        iterations: Limits::ITERATIONS,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stages::gpu::device::{Gpu, adapter};
    use crate::{Backend, Batch, Matrix, Precision};

    #[test]
    fn a_kernel_that_the_driver_cuts_short_is_noticed() {
        // Only this driver is known to cut loops short.
        let Some(adapter) = adapter::list().into_iter().find(|adapter| adapter.name().contains("llvmpipe")) else {
            return eprintln!("skipped: there is no llvmpipe adapter");
        };
        let mut context = Context::open(&adapter).unwrap();
        Arc::get_mut(&mut context).unwrap().limits.iterations = usize::MAX;
        // One invocation factors this band, in more than 65,535 turns.
        let mut batch = Batch::new().backend(Backend::Gpu).gpu(Gpu::on(context)).precision(Precision::Single);
        batch.set_jacobian(&Matrix::banded(250, 1, 100).unwrap()).unwrap();
        assert_eq!(batch.factor(&[1.0.into()]), Err(GpuError::Incomplete.into()));
    }
}
