// A window in one invocation's registers. Its shape is fixed by the host (ROWS, SPIKES), and its values
// slide, so every index is a constant once the loops are unrolled.

const SLIDES = true;

var<private> window: array<Number, WINDOW_WORDS>;
var<private> before: array<Number, WINDOW_WORDS>;

fn rows() -> u32 {
    return ROWS;
}

fn columns() -> u32 {
    return ROWS;
}

fn spikes() -> u32 {
    return SPIKES;
}

// Reads give the values as they were at this call.
fn begin_step() {
    before = window;
}

fn load(word: u32) -> Number {
    return before[word];
}

fn store(word: u32, value: Number) {
    window[word] = value;
}

fn restore_window(words: u32) {
    for (var word = 0u; word < WINDOW_WORDS; word++) {
        window[word] = windows[window_at(word)];
    }
}

fn save_window(words: u32) {
    for (var word = 0u; word < WINDOW_WORDS; word++) {
        windows[window_at(word)] = window[word];
    }
}
