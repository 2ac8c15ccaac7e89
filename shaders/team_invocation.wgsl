// A team of one invocation, which waits for nobody.

fn meet() {}

fn team_sum(term: Number) -> Number {
    return term;
}
