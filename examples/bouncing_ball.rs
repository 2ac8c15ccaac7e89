//! An event with an action, and a run that ends with a reason: a ball whose bounces pile up.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::plot::{self, Labels};
use stagewise::{Direction, ErrorKind, Event, Method, Problem};

/// Drops a ball from two metres, and draws its height.
#[derive(Parser)]
struct Arguments {
    /// The share of its speed that the ball keeps in a bounce
    #[arg(long, default_value = "0.8")]
    restitution: f64,
    #[command(flatten)]
    flags: common::Flags,
}

fn main() -> ExitCode {
    let Arguments { restitution, flags } = Arguments::parse();
    common::run(|| {
        // The state is the height and then the velocity.
        let bounce = Event::new(|_t, y| y[0]).direction(Direction::Falling).action(|_t, y| y[1] *= -restitution);
        let ball = Problem::second_order(|_t, _y, acceleration| acceleration[0] = -9.81, [2.0], [0.0]).event(bounce);

        let result = flags.solver(Method::default()).dense_output(true).solve(&ball, 0.0, 10.0);
        let solution = match result.map_err(stagewise::Error::into_parts) {
            Ok(solution) => solution,
            Err((reason @ ErrorKind::EventsPileUp { .. }, Some(so_far))) => {
                println!("the run ended early: {reason}");
                so_far
            }
            Err((reason, _)) => return Err(reason.into()),
        };
        println!("{} bounces by t = {:.4} s", solution.events().len(), solution.final_time());

        let times = common::linspace(0.0, solution.final_time(), 2000);
        let heights = times.into_iter().map(|t| Ok((t, solution.at(t)?[0]))).collect::<common::Outcome<_>>()?;
        let labels = Labels { title: "A bouncing ball", x: "time (s)", y: "height (m)" };
        plot::save(&flags.picture(), |area| plot::lines(area, labels, &[("", heights)]))
    })
}
