//! The user's handle on a device.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::context::Context;
use super::{Adapter, AdapterKind, GpuCounts, GpuError, adapter, lock};
use crate::stages::Batch;

/// Submissions are sized for tens of milliseconds, but a software adapter on a busy machine, or a GPU
/// that other programs use, can take hundreds of times as long.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

/// An open device, with the pipelines compiled for it so far and settings for its use.
///
/// Without one, solves share the default adapter's device. Give one to `Solver::gpu` or [`Batch::gpu`]
/// to choose the adapter, use your application's device, set limits or read the counts. Clones share
/// the device and the counts.
///
/// ```no_run
/// use stagewise::{Backend, Gpu, Solver};
///
/// let adapters = Gpu::adapters();
/// if let Some(adapter) = adapters.iter().find(|adapter| adapter.has_f64()) {
///     let solver = Solver::new().backend(Backend::Gpu).gpu(adapter.open()?);
/// }
/// # Ok::<(), stagewise::GpuError>(())
/// ```
#[derive(Clone)]
pub struct Gpu {
    pub(super) context: Arc<Context>,
    pub(super) preferred: bool,
    pub(super) timeout: Duration,
    pub(super) memory_limit: u64,
    usage: Arc<Mutex<Usage>>,
}

#[derive(Default)]
struct Usage {
    counts: GpuCounts,
    bytes: u64,
}

/// Memory that counts against the limit until this is dropped.
pub(super) struct Lease {
    usage: Arc<Mutex<Usage>>,
    bytes: u64,
}

impl Drop for Lease {
    fn drop(&mut self) {
        lock(&self.usage).bytes -= self.bytes;
    }
}

impl Gpu {
    /// The default adapter's device, which is opened once, and again if it is lost. The counts are new.
    ///
    /// That adapter is the first of [`Gpu::adapters`] whose name contains `WGPU_ADAPTER_NAME`, if set.
    ///
    /// # Errors
    /// If there is no such adapter, or it cannot be opened.
    pub fn new() -> Result<Self, GpuError> {
        static SHARED: Mutex<Option<Arc<Context>>> = Mutex::new(None);
        let mut shared = lock(&SHARED);
        let context = match shared.take().filter(|context| !context.is_lost()) {
            Some(context) => context,
            None => Context::open(adapter::default_adapter()?)?,
        };
        Ok(Self::on(shared.insert(context).clone()))
    }

    /// The adapters of the back ends that `WGPU_BACKEND` allows: discrete GPUs first (integrated ones
    /// if `WGPU_POWER_PREF` is `low`), and software last.
    pub fn adapters() -> Vec<Adapter> {
        adapter::list()
    }

    /// Works on a wgpu 31 device that the application has, within that device's limits and features.
    /// Its error handlers are left as they are.
    ///
    /// # Errors
    /// If its limits are too low for the kernels, or it is lost.
    pub fn from_device(device: wgpu::Device, queue: wgpu::Queue) -> Result<Self, GpuError> {
        Context::new(device, queue).map(Self::on)
    }

    pub(super) fn on(context: Arc<Context>) -> Self {
        Self { context, preferred: false, timeout: DEFAULT_TIMEOUT, memory_limit: u64::MAX, usage: Arc::default() }
    }

    /// Makes [`Backend::Auto`](crate::Backend::Auto) start on this device whatever the cost model says,
    /// even if it is software. After a fault the work still goes on on the CPU.
    #[must_use]
    pub fn preferred(self) -> Self {
        Self { preferred: true, ..self }
    }

    /// How long to wait for one submission. The default is two minutes.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        // Far enough to be for ever, and near enough to add to a clock.
        Self { timeout: timeout.min(Duration::from_secs(u32::MAX.into())), ..self }
    }

    /// The most memory that the solves on this handle may hold together for matrices, factors and
    /// vectors. To need more is [`GpuError::OutOfMemory`].
    #[must_use]
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// What sort of processor the adapter is.
    pub fn kind(&self) -> AdapterKind {
        AdapterKind::of(&self.context.info)
    }

    /// Whether the device has `f64` shaders.
    pub fn has_f64(&self) -> bool {
        self.context.device.features().contains(wgpu::Features::SHADER_F64)
    }

    /// The counts since the last call, which start again from zero.
    pub fn take_counts(&self) -> GpuCounts {
        std::mem::take(&mut lock(&self.usage).counts)
    }

    pub(super) fn count(&self, counts: &GpuCounts) {
        lock(&self.usage).counts.add(counts);
    }

    pub(super) fn lease(&self, bytes: u64) -> Result<Lease, GpuError> {
        // Where the device's memory is the host's, asking for too much may end the process.
        let possible = self.kind() == AdapterKind::Discrete || crate::numeric::memory::available(bytes as f64);
        let mut usage = lock(&self.usage);
        if !possible || usage.bytes.saturating_add(bytes) > self.memory_limit {
            return Err(GpuError::OutOfMemory);
        }
        usage.bytes += bytes;
        Ok(Lease { usage: self.usage.clone(), bytes })
    }

    /// Call it inside [`Context::guarded`].
    pub(super) fn buffer(&self, size: u64, usage: wgpu::BufferUsages, mapped_at_creation: bool) -> wgpu::Buffer {
        self.count(&GpuCounts { buffers_created: 1, ..GpuCounts::default() });
        self.context.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation })
    }
}

/// The adapter's name, kind, graphics API and precisions.
impl fmt::Display for Gpu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        adapter::describe(&self.context.info, self.has_f64(), out)
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Gpu").field(&format_args!("{self}")).finish()
    }
}

impl Batch {
    /// The device to use when the back end is the GPU, in place of the default adapter's.
    #[must_use]
    pub fn gpu(self, gpu: Gpu) -> Self {
        self.configured(|config| config.gpu.gpu = Some(gpu))
    }
}
