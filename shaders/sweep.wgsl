// A sweep: each invocation integrates one member, for a bounded number of turns. A later dispatch resumes it.
//
// The host writes `Real` before this text, and after it the variables of the masked driver and these functions:
//   begin()      gives the carried variables their starting values, the initial state and the parameters among them
//   resume()     loads them from `carried`
//   suspend()    stores them there
//   is_running() whether the member has neither ended nor tripped a guard
//   turn()       one attempt at a step; it counts the turns of its own loops in `loop_turns`

struct Round {
    members: u32,
    // 1 in the first dispatch of a block.
    is_first: u32,
    // The most attempts in this dispatch. None starts after so many turns of all loops.
    turns: u32,
    loop_turns: u32,
    // The distance between the rows of two members in `inputs`, which is 0 if they share one.
    y0_stride: u32,
    parameters_stride: u32,
    parameters_start: u32,
    // The values that a member saves.
    saved_stride: u32,
    // Always 2. A compiler must not know that.
    probe_turns: u32,
}

// The host sets `visited` to a fresh marker and `running` to 0.
struct Progress {
    visited: atomic<u32>,
    running: atomic<u32>,
}

@group(0) @binding(0) var<uniform> round: Round;
// By variable: a setting, or the starting value of a carried variable.
@group(0) @binding(1) var<storage, read> settings: array<Real>;
@group(0) @binding(2) var<storage, read> timetable: array<Real>;
// The rows of initial states, then those of parameters.
@group(0) @binding(3) var<storage, read> inputs: array<Real>;
// Carried variable k of a member is at k * members + member. Those that the host fetches come first.
@group(0) @binding(4) var<storage, read_write> carried: array<Real>;
// By member, output time and saved component.
@group(0) @binding(5) var<storage, read_write> saved: array<Real>;
@group(0) @binding(6) var<storage, read_write> progress: Progress;

var<private> member: u32;
var<private> loop_turns: u32;

@compute @workgroup_size(64)
fn main(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) local: u32,
) {
    member = ((group.z * groups.y + group.y) * groups.x + group.x) * 64u + local;
    if member >= round.members {
        return;
    }
    if round.is_first == 1u {
        begin();
    } else {
        resume();
    }
    loop_turns = 0u;
    for (var turns = 0u; turns < round.turns && loop_turns < round.loop_turns && is_running(); turns++) {
        turn();
        loop_turns++;
    }
    suspend();
    if is_running() {
        atomicAdd(&progress.running, 1u);
    }
    // A driver that has cut a loop short cuts this one too, and the host misses a visit.
    for (var probe = 1u; probe <= round.probe_turns; probe++) {
        if probe == round.probe_turns {
            atomicAdd(&progress.visited, 1u);
        }
    }
}
