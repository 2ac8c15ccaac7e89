//! The commands of one round, and the staging buffers that carry its data both ways.
//!
//! `Queue::write_buffer` would create a staging buffer for every call. These are kept, and mapped again
//! after each round. All that is here must be called inside `Context::guarded`.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};

use wgpu::{Buffer, BufferAsyncError, BufferUsages, MapMode};

use super::bank::Launch;
use super::limits::Effort;
use super::{Gpu, GpuCounts, GpuError};

pub(super) fn unmappable(error: wgpu::MapRangeError) -> GpuError {
    GpuError::Refused { message: error.to_string() }
}

/// Staging buffers that act as one run of bytes, since one buffer may not be allowed to hold them all.
pub(super) struct Staging {
    mode: MapMode,
    chunks: Vec<Buffer>,
    /// Where each chunk ends in the run.
    ends: Vec<usize>,
    /// Bytes taken in this round.
    used: usize,
}

impl Staging {
    pub fn new(mode: MapMode) -> Self {
        Self { mode, chunks: Vec::new(), ends: Vec::new(), used: 0 }
    }

    pub fn reserve(&mut self, gpu: &Gpu, bytes: usize) {
        let writes = self.mode == MapMode::Write;
        let usage = match self.mode {
            MapMode::Write => BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC,
            MapMode::Read => BufferUsages::MAP_READ | BufferUsages::COPY_DST,
        };
        let mut end = self.ends.last().copied().unwrap_or(0);
        while end < bytes {
            // Growing by at least half keeps the chunks few.
            let size = (bytes - end).max(end / 2).next_multiple_of(256).min(gpu.context.limits.buffer);
            self.chunks.push(gpu.buffer(size as u64, usage, writes));
            end += size;
            self.ends.push(end);
        }
    }

    /// The pieces of `len` bytes at `start`: the chunk, the offset in it, the offset in the bytes, the length.
    fn pieces(&self, start: usize, len: usize) -> impl Iterator<Item = (usize, usize, usize, usize)> + '_ {
        let first = self.ends.partition_point(|&end| end <= start);
        (first..self.ends.len()).map_while(move |chunk| {
            let base = self.ends[chunk] - self.chunks[chunk].size() as usize;
            let (from, to) = (start.max(base), (start + len).min(self.ends[chunk]));
            (from < to).then(|| (chunk, from - base, from - start, to - from))
        })
    }

    /// Takes the next `len` bytes, and gives their start.
    fn take(&mut self, gpu: &Gpu, len: usize) -> usize {
        self.reserve(gpu, self.used + len);
        self.used += len;
        self.used - len
    }
}

/// Bytes of the upload staging that are still to be copied. Neighbouring uploads become one copy.
struct Run {
    start: usize,
    len: usize,
    buffer: Buffer,
    offset: usize,
}

pub(super) struct Recorder<'a> {
    gpu: &'a Gpu,
    up: &'a mut Staging,
    down: &'a mut Staging,
    views: Vec<wgpu::BufferViewMut>,
    run: Option<Run>,
    /// Declared before the encoder, so that it is dropped first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: wgpu::CommandEncoder,
    effort: Effort,
    finished: Vec<wgpu::CommandBuffer>,
    pub counts: GpuCounts,
}

impl<'a> Recorder<'a> {
    pub fn new(gpu: &'a Gpu, up: &'a mut Staging, down: &'a mut Staging) -> Self {
        (up.used, down.used) = (0, 0);
        let encoder = gpu.context.device.create_command_encoder(&Default::default());
        let (views, effort, finished, counts) = Default::default();
        Self { gpu, up, down, views, run: None, pass: None, encoder, effort, finished, counts }
    }

    pub fn upload(&mut self, bytes: &[u8], buffer: &Buffer, offset: usize) -> Result<(), GpuError> {
        let (start, len) = (self.up.take(self.gpu, bytes.len()), bytes.len());
        for (chunk, at, from, len) in self.up.pieces(start, len) {
            while self.views.len() <= chunk {
                self.views.push(self.up.chunks[self.views.len()].get_mapped_range_mut(..).map_err(unmappable)?);
            }
            self.views[chunk].slice(at..at + len).copy_from_slice(&bytes[from..from + len]);
        }
        match &mut self.run {
            Some(run) if run.buffer == *buffer && run.offset + run.len == offset => run.len += len,
            _ => {
                self.flush();
                self.run = Some(Run { start, len, buffer: buffer.clone(), offset });
            }
        }
        self.counts.bytes_uploaded += len;
        Ok(())
    }

    /// Ends the compute pass and records the waiting copy.
    fn flush(&mut self) {
        self.pass = None;
        let Some(run) = self.run.take() else { return };
        for (chunk, at, from, len) in self.up.pieces(run.start, run.len) {
            let (source, offset) = (&self.up.chunks[chunk], (run.offset + from) as u64);
            self.encoder.copy_buffer_to_buffer(source, at as u64, &run.buffer, offset, len as u64);
        }
    }

    pub fn clear(&mut self, buffer: &Buffer, len: usize) {
        self.flush();
        self.encoder.clear_buffer(buffer, 0, Some(len as u64));
    }

    /// Fetches the first `len` bytes of a buffer, and gives their place in the [`Results`].
    pub fn download(&mut self, buffer: &Buffer, len: usize) -> usize {
        self.flush();
        let start = self.down.take(self.gpu, len);
        for (chunk, at, from, len) in self.down.pieces(start, len) {
            self.encoder.copy_buffer_to_buffer(buffer, from as u64, &self.down.chunks[chunk], at as u64, len as u64);
        }
        self.counts.bytes_downloaded += len;
        start
    }

    /// Starts another submission first, if this one would run too long.
    pub fn dispatch(&mut self, launch: &Launch, workgroups: usize, effort: Effort) {
        let (words, iterations) = (self.effort.words + effort.words, self.effort.iterations + effort.iterations);
        let too_long = words > Effort::SUBMISSION.words || iterations > Effort::SUBMISSION.iterations;
        if too_long && self.effort.words > 0 {
            self.flush();
            let next = self.gpu.context.device.create_command_encoder(&Default::default());
            self.finished.push(std::mem::replace(&mut self.encoder, next).finish());
            self.effort = effort;
        } else {
            self.effort = Effort { words, iterations };
        }
        if self.run.is_some() {
            self.flush();
        }
        let encoder = &mut self.encoder;
        let pass = self.pass.get_or_insert_with(|| encoder.begin_compute_pass(&Default::default()).forget_lifetime());
        pass.set_pipeline(&launch.pipeline);
        pass.set_bind_group(0, &launch.bindings, &[launch.offset]);
        let most = self.gpu.context.limits.grid;
        let (x, y) = (workgroups.min(most), workgroups.div_ceil(most).min(most));
        pass.dispatch_workgroups(x as u32, y as u32, workgroups.div_ceil(x * y) as u32);
        self.counts.dispatches += 1;
    }

    pub fn submit(mut self) -> Result<Flight, GpuError> {
        self.flush();
        let written = &self.up.chunks[..self.views.len()];
        self.views.clear();
        written.iter().for_each(Buffer::unmap);
        self.finished.push(self.encoder.finish());
        let queue = &self.gpu.context.queue;
        let submissions = self.finished.into_iter().map(|commands| queue.submit([commands]));
        // If a submission was refused for another reason, the error scopes hold it.
        let submissions: Vec<_> = submissions.collect::<Option<_>>().ok_or(GpuError::DeviceLost)?;

        let (sender, mapped) = channel();
        let writes = written.iter().map(|chunk| (chunk, MapMode::Write, chunk.size()));
        let reads = self.down.pieces(0, self.down.used);
        let reads = reads.map(|(chunk, _, _, len)| (&self.down.chunks[chunk], MapMode::Read, len as u64));
        let mut maps = 0;
        for (chunk, mode, len) in writes.chain(reads) {
            let sender = sender.clone();
            // After a timeout nobody listens.
            chunk.map_async(mode, ..len, move |result| drop(sender.send(result)));
            maps += 1;
        }
        self.gpu.count(&GpuCounts { submissions: submissions.len(), readbacks: 1, ..self.counts });
        Ok(Flight { submissions, mapped, maps })
    }
}

/// A round that the device is working on.
pub(super) struct Flight {
    pub submissions: Vec<wgpu::SubmissionIndex>,
    mapped: Receiver<Result<(), BufferAsyncError>>,
    maps: usize,
}

impl Flight {
    /// Waits for the round, and lets `read` see what it fetched.
    pub fn land(&self, gpu: &Gpu, down: &Staging, read: impl FnOnce(&Results<'_>)) -> Result<(), GpuError> {
        let late = GpuError::Timeout { limit: gpu.timeout };
        for index in &self.submissions {
            let wait = wgpu::PollType::Wait { submission_index: Some(index.clone()), timeout: Some(gpu.timeout) };
            gpu.context.device.poll(wait).map_err(|error| match error {
                wgpu::PollError::Timeout => late.clone(),
                other => GpuError::Refused { message: other.to_string() },
            })?;
        }
        // Another thread's poll may be the one that runs our callbacks.
        for _ in 0..self.maps {
            match self.mapped.recv_timeout(gpu.timeout) {
                Ok(Ok(())) => {}
                Err(RecvTimeoutError::Timeout) => return Err(late),
                Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => return Err(GpuError::DeviceLost),
            }
        }
        let views =
            down.pieces(0, down.used).map(|(chunk, _, _, len)| down.chunks[chunk].get_mapped_range(..len as u64));
        let views = views.collect::<Result<Vec<_>, _>>().map_err(unmappable)?;
        let chunks = &down.chunks[..views.len()];
        read(&Results { down, views });
        chunks.iter().for_each(Buffer::unmap);
        Ok(())
    }
}

/// What a round fetched.
pub(super) struct Results<'a> {
    down: &'a Staging,
    views: Vec<wgpu::BufferView>,
}

impl Results<'_> {
    pub fn read(&self, start: usize, bytes: &mut [u8]) {
        for (chunk, at, from, len) in self.down.pieces(start, bytes.len()) {
            bytes[from..from + len].copy_from_slice(&self.views[chunk][at..at + len]);
        }
    }
}
