//! Processor time and memory, from /proc.

use anyhow::Context;
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;
use wb_dev::Running;

/// The processor time that one request takes.
#[derive(Serialize)]
pub(crate) struct Load {
    pub(crate) server_micros: f64,
    pub(crate) database_micros: f64,
}

#[derive(Serialize)]
pub(crate) struct Memory {
    pub(crate) api_server_mib: f64,
    pub(crate) publisher_mib: f64,
}

impl Load {
    /// Measures `server` and PostgreSQL during `work`, which makes so many requests.
    pub(crate) async fn of<T>(
        stack: &Running,
        server: &str,
        requests: usize,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<(Self, T)> {
        let processes = [pid(stack, server)?, pid(stack, "postgres")?];
        let before = processes.map(cpu_seconds);
        let outcome = work.await?;
        let [server_micros, database_micros] =
            [0, 1].map(|at| (cpu_seconds(processes[at]) - before[at]) * 1e6 / requests as f64);
        Ok((Self { server_micros, database_micros }, outcome))
    }
}

impl Memory {
    /// Since the servers started.
    pub(crate) fn peak(stack: &Running) -> anyhow::Result<Self> {
        let mib = |name| peak_mib(pid(stack, name)?);
        Ok(Self { api_server_mib: mib("wb-api-server")?, publisher_mib: mib("wb-status-publisher")? })
    }
}

pub(crate) fn peak_mib(pid: u32) -> anyhow::Result<f64> {
    Ok(kibibytes(&format!("/proc/{pid}/status"), "VmHWM")? as f64 / 1024.0)
}

/// Of the calling thread.
pub(crate) fn thread_cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

pub(crate) fn machine_memory_mib() -> anyhow::Result<u64> {
    Ok(kibibytes("/proc/meminfo", "MemTotal")? / 1024)
}

pub(crate) fn machine() -> anyhow::Result<String> {
    let model = field("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.into());
    Ok(format!(
        "{} × {model}, {} GiB",
        std::thread::available_parallelism()?,
        (machine_memory_mib()? + 512) / 1024
    ))
}

fn pid(stack: &Running, name: &str) -> anyhow::Result<u32> {
    stack.pid(name).with_context(|| format!("{name} has ended"))
}

/// Of a process and its children: to the nanosecond for the living, and in ticks for the dead.
fn cpu_seconds(pid: u32) -> f64 {
    let is_family = |other: &u32| *other == pid || stat(*other).is_some_and(|stat| stat[1] == f64::from(pid));
    let threads = numbers_in("/proc")
        .filter(is_family)
        .flat_map(|process| numbers_in(&format!("/proc/{process}/task")));
    let nanoseconds = |thread| {
        let text = std::fs::read_to_string(format!("/proc/{thread}/task/{thread}/schedstat")).ok()?;
        text.split(' ').next()?.parse::<f64>().ok()
    };
    let dead = stat(pid).map_or(0.0, |stat| stat[13] + stat[14]);
    threads.filter_map(nanoseconds).sum::<f64>() / 1e9 + dead / rustix::param::clock_ticks_per_second() as f64
}

fn numbers_in(folder: &str) -> impl Iterator<Item = u32> + use<> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// The fields after the name, which may itself hold spaces: the parent is at 1, and dead children's times at 13 and 14.
fn stat(process: u32) -> Option<Vec<f64>> {
    let text = std::fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    Some(text.rsplit_once(')')?.1.split_whitespace().map(|field| field.parse().unwrap_or(0.0)).collect())
}

fn kibibytes(file: &str, name: &str) -> anyhow::Result<u64> {
    Ok(field(file, name)?.trim_end_matches(" kB").parse()?)
}

fn field(file: &str, name: &str) -> anyhow::Result<String> {
    let text = std::fs::read_to_string(file)?;
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.split_once(':'));
    Ok(value.with_context(|| format!("{file} has no {name}"))?.1.trim().into())
}
