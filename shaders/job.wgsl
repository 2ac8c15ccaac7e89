// What all kernels share: the buffers, and how an invocation finds its job.
//
// A job is one partition of one item, and an item is a system to factor or a right-hand side to
// solve. TEAM invocations work on a job: one, or a whole workgroup of GROUP. They slide a window down
// the partition, one pivot a step. The window has `rows()` by `columns()` entries of the band, and
// `spikes()` more rows and columns for the separator that precedes the partition.
//
// The last `separator` rows of each partition are not eliminated. Together they form the system of
// the next level, which is partitioned in its turn until one partition is left.
//
// The host declares Real, TEAM, GROUP, PIVOTING, REDUCED, WINDOW_WORDS, the limits and the flags.

// The constants of one dispatch. `Pass` in plan.rs has the same fields, and describes them.
struct Pass {
    size: u32,
    length: u32,
    parts: u32,
    steps: u32,
    separator: u32,
    rows: u32,
    columns: u32,
    spikes: u32,
    lanes: u32,
    first_part: u32,
    slab_parts: u32,
    first_step: u32,
    slab_steps: u32,
    first_held: u32,
    held_rows: u32,
    begin: u32,
    end: u32,
    lower: u32,
    upper: u32,
    dense: u32,
    has_mass: u32,
    below_parts: u32,
    below_rows: u32,
    below_origin: u32,
    below_lanes: u32,
    marker_turns: u32,
}

// The shift is (real + i·imaginary)·2^exponent. The whole numbers are below 2^24, so exact in any Real.
struct Item {
    real: Real,
    imaginary: Real,
    exponent: Real,
    // Whose J and M.
    seat: Real,
    // Whose factors.
    system: Real,
    // 1 if the right-hand side is the row sums, so that the solution should be all ones.
    probe: Real,
}

struct Items {
    count: Real,
    list: array<Item>,
}

struct Status {
    marker: atomic<u32>,
    flags: atomic<u32>,
}

@group(0) @binding(0) var<uniform> this_pass: Pass;
@group(0) @binding(1) var<storage, read> items: Items;
// [seat][held row]: the row of J over a power of two, its sum and that power; then the same of M.
@group(0) @binding(2) var<storage, read> matrices: array<Real>;
// `windows` of the level below, and `vectors` of the level above.
@group(0) @binding(3) var<storage, read> below: array<Number>;
@group(0) @binding(4) var<storage, read> above: array<Number>;
// Interleaved [system and partition][step]: the pivot's reciprocal, the rest of its row over the pivot,
// the rest of its column, and with PIVOTING the row that was swapped in.
@group(0) @binding(5) var<storage, read_write> factors: array<Number>;
// Interleaved [item and partition]: the window, between dispatches and after the last.
@group(0) @binding(6) var<storage, read_write> windows: array<Number>;
// [item][held row]: the right-hand side, then the solution.
@group(0) @binding(7) var<storage, read_write> vectors: array<Number>;
@group(0) @binding(8) var<storage, read_write> statuses: array<Status>;

struct Job {
    index: u32,
    item: Item,
    part: u32,
    first_row: u32,
    // This invocation's place in the team.
    lane: u32,
    factors_start: u32,
    window_start: u32,
}

var<private> job: Job;

// Word 0 of a slot. Its later words are `lanes` apart, so neighbouring invocations touch neighbouring words.
fn interleaved(slot: u32, words: u32, lanes: u32) -> u32 {
    return (slot / lanes) * words * lanes + slot % lanes;
}

fn height() -> u32 {
    return rows() + spikes();
}

fn width() -> u32 {
    return columns() + spikes();
}

fn record_words() -> u32 {
    return width() + height() - u32(!PIVOTING);
}

// False for the invocations that only fill up the grid. The members of a team agree.
fn find_job(group: vec3<u32>, groups: vec3<u32>, local: u32, window_words: u32) -> bool {
    var id = group.x + groups.x * (group.y + groups.y * group.z);
    if TEAM == 1u {
        id = id * GROUP + local;
    }
    job.index = id / this_pass.slab_parts;
    if id / this_pass.slab_parts >= u32(items.count) {
        return false;
    }
    let part_in_slab = id % this_pass.slab_parts;
    job.item = items.list[job.index];
    job.part = this_pass.first_part + part_in_slab;
    job.first_row = job.part * this_pass.length;
    job.lane = local % TEAM;
    let slot = u32(job.item.system) * this_pass.slab_parts + part_in_slab;
    job.factors_start = interleaved(slot, this_pass.slab_steps * record_words(), this_pass.lanes);
    job.window_start = interleaved(job.index * this_pass.parts + job.part, window_words, this_pass.lanes);
    return true;
}

fn factor_at(step: u32, word: u32) -> u32 {
    return job.factors_start + ((step - this_pass.first_step) * record_words() + word) * this_pass.lanes;
}

fn window_at(word: u32) -> u32 {
    return job.window_start + word * this_pass.lanes;
}

fn vector_at(row: u32) -> u32 {
    return job.index * this_pass.held_rows + row - this_pass.first_held;
}

// Where the window keeps its row or column `index`, of which `extent` belong to the band. Unless the
// values themselves slide, the band's part is a ring that starts at `origin`.
fn place(index: u32, origin: u32, extent: u32) -> u32 {
    if SLIDES || index >= extent {
        return index;
    }
    return select(index + origin, index + origin - extent, index + origin >= extent);
}

// Where that row or column is kept after the step.
fn next_place(index: u32, origin: u32, extent: u32) -> u32 {
    if SLIDES && index < extent {
        return index - 1u;
    }
    return place(index, origin, extent);
}

// Where the row or column that enters the window is kept after the step.
fn entry_place(origin: u32, extent: u32) -> u32 {
    return select(origin, extent - 1u, SLIDES);
}

// How many of the window's rows or columns matter: the last ones leave the matrix near its end.
fn live(count: u32, step: u32) -> u32 {
    if PIVOTING {
        return min(count, this_pass.size - step);
    }
    return count;
}

fn report(flags: u32) {
    if flags != 0u {
        atomicOr(&statuses[job.index].flags, flags);
    }
}

// Adds to the completion marker. A driver that has begun to cut loops short cuts this one too, so the
// sum is wrong even if only an inner loop of the last step was lost.
fn mark_done(steps: u32) {
    if job.lane == 0u {
        var turns = 0u;
        while turns < this_pass.marker_turns {
            turns++;
        }
        atomicAdd(&statuses[job.index].marker, steps + turns);
    }
}
