// SPDX-License-Identifier: GPL-2.0

//! A directory of input files, and runs of `lfocpctl` in it.

use serde_json::Value;
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    thread,
};

const LFOCPCTL: &str = env!("CARGO_BIN_EXE_lfocpctl");

/// On four ways, `solver` is sensitive, `copier` streaming and `shell` light.
pub const PROFILES: &str = "\
BENCH,NR_WAYS,ipc,llcmpkc,llcrpki,stalls_l2_miss,bandwidth_mbps
solver,1,0.5,8,20,0.6,1000
solver,2,0.8,4,20,0.4,500
solver,3,1.0,1,20,0.1,100
solver,4,1.0,1,20,0.1,100
copier,1,1.0,30,30,0.3,3900
copier,2,1.0,30,30,0.3,3900
copier,3,1.0,30,30,0.3,3900
copier,4,1.0,30,30,0.3,3900
shell,1,2.0,0.1,1,0.01,10
shell,2,2.0,0.1,1,0.01,10
shell,3,2.0,0.1,1,0.01,10
shell,4,2.0,0.1,1,0.01,10
";

pub const MIXES: &str = "solver,copier\nshell,solver,copier\n";

pub struct Session {
    directory: PathBuf,
}

/// What a run printed.
pub struct Run {
    status: Option<i32>,
    stdout: String,
    pub stderr: String,
}

impl Session {
    /// Saves the files as `profiles.csv` and `mixes.csv`, in a directory named after the test.
    pub fn new(profiles: impl AsRef<[u8]>, mixes: impl AsRef<[u8]>) -> Self {
        let test = thread::current().name().unwrap().replace("::", "-");
        let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(test);
        if directory.exists() {
            fs::remove_dir_all(&directory).unwrap();
        }
        fs::create_dir_all(&directory).unwrap();
        fs::write(directory.join("profiles.csv"), profiles).unwrap();
        fs::write(directory.join("mixes.csv"), mixes).unwrap();
        Self { directory }
    }

    /// Runs `lfocpctl` with `arguments`, on the two files.
    pub fn run(&self, arguments: &str) -> Run {
        self.run_bare(&format!(
            "{arguments} --profiles profiles.csv --workloads mixes.csv"
        ))
    }

    /// Runs `lfocpctl` with `arguments` alone.
    pub fn run_bare(&self, arguments: &str) -> Run {
        self.finish(Command::new(LFOCPCTL).args(arguments.split(' ')))
    }

    /// Runs a shell script in which `$0` is `lfocpctl`.
    pub fn run_script(&self, script: &str) -> Run {
        self.finish(Command::new("sh").args(["-c", script, LFOCPCTL]))
    }

    fn finish(&self, command: &mut Command) -> Run {
        let output = command.current_dir(&self.directory).output().unwrap();
        Run {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    pub fn has(&self, file: &str) -> bool {
        self.directory.join(file).exists()
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.directory.join(file)).unwrap()
    }
}

impl Run {
    /// Returns the output of a run that must have succeeded.
    #[track_caller]
    pub fn text(&self) -> &str {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub fn json(&self) -> Vec<Value> {
        serde_json::from_str(self.text()).unwrap()
    }

    /// Checks that it ended with `status`, gave `reason` and printed no result.
    #[track_caller]
    pub fn assert_refused(&self, status: i32, reason: &str) {
        assert!(self.stderr.contains(reason), "{}", self.stderr);
        assert_eq!((self.status, self.stdout.as_str()), (Some(status), ""));
    }
}

#[track_caller]
pub fn number(object: &Value, field: &str) -> f64 {
    object[field].as_f64().unwrap()
}
