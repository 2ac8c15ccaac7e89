// A team that is a whole workgroup.

const FAN_IN = 8u;

var<workgroup> terms: array<Number, TEAM>;

// Makes each member's writes to the window visible to the others.
fn meet() {
    if !SHARED {
        storageBarrier();
    }
    workgroupBarrier();
}

// The sum of every member's term, valid in lane 0. Loop bound: FAN_IN + TEAM / FAN_IN.
fn team_sum(term: Number) -> Number {
    terms[job.lane] = term;
    workgroupBarrier();
    var sum = term;
    if job.lane < FAN_IN {
        for (var other = job.lane + FAN_IN; other < TEAM; other += FAN_IN) {
            sum += terms[other];
        }
        terms[job.lane] = sum;
    }
    workgroupBarrier();
    if job.lane == 0u {
        for (var other = 1u; other < FAN_IN; other++) {
            sum += terms[other];
        }
    }
    return sum;
}
