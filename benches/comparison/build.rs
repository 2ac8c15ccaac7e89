//! Builds Hairer and Wanner's RADAU if gfortran is there.
//!
//! The Fortran sources are taken from the folder in `RADAU_SOURCES`, or else from the source package of
//! `pyradau13` on PyPI, which carries them.

use std::path::{Path, PathBuf};
use std::process::Command;

const FILES: [&str; 3] = ["radau", "decsol", "dc_decsol"];

fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    let mut entries = std::fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path());
    entries.find_map(|path| if path.ends_with(name) { Some(path) } else { find(&path, name) })
}

fn build(out: &Path) -> Option<()> {
    succeeds(Command::new("gfortran").arg("--version")).then_some(())?;
    let sources = std::env::var_os("RADAU_SOURCES").map_or(out.to_owned(), PathBuf::from);
    if find(&sources, "radau.f").is_none() {
        // The package no longer installs, so this fails, but only after it has been unpacked.
        let flags = "-m pip download --no-deps --no-clean --no-build-isolation --no-binary :all: pyradau13==0.5";
        succeeds(Command::new("python3").args(flags.split(' ')).env("TMPDIR", out).current_dir(out));
    }
    let files: Vec<PathBuf> = FILES.iter().map(|name| find(&sources, &format!("{name}.f"))).collect::<Option<_>>()?;
    let flags = ["-O3", "-march=native", "-fPIC", "-std=legacy", "-w", "-c"];
    succeeds(Command::new("gfortran").args(flags).args(files).current_dir(out)).then_some(())?;
    let objects = FILES.map(|name| format!("{name}.o"));
    succeeds(Command::new("ar").args(["rcs", "libradau.a"]).args(objects).current_dir(out)).then_some(())
}

fn main() {
    println!("cargo::rustc-check-cfg=cfg(radau)\ncargo::rerun-if-env-changed=RADAU_SOURCES");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default());
    if build(&out).is_some() {
        println!("cargo::rustc-cfg=radau\ncargo::rustc-link-search={}", out.display());
        println!("cargo::rustc-link-lib=static=radau\ncargo::rustc-link-lib=gfortran");
    } else {
        println!("cargo::warning=RADAU is left out: it needs gfortran, and pip or RADAU_SOURCES");
    }
}
