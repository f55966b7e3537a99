//! Processor time and memory, from /proc.

use std::fmt::Display;

use anyhow::Context;

/// Of a process and its children, living and dead.
pub(crate) fn cpu_seconds(pid: u32) -> f64 {
    let processes = std::fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok());
    let family = processes
        .filter_map(|other| Some((other, stat(other)?)))
        .filter(|(other, stat)| *other == pid || stat[1] == f64::from(pid));
    family.map(|(_, stat)| stat[11..15].iter().sum::<f64>()).sum::<f64>()
        / rustix::param::clock_ticks_per_second() as f64
}

/// Of the calling thread.
pub(crate) fn thread_cpu_seconds() -> f64 {
    stat("thread-self").map_or(0.0, |stat| stat[11] + stat[12])
        / rustix::param::clock_ticks_per_second() as f64
}

pub(crate) fn peak_memory_mib(pid: u32) -> anyhow::Result<f64> {
    Ok(kibibytes(&format!("/proc/{pid}/status"), "VmHWM")? as f64 / 1024.0)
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

/// The fields after the name, which may itself hold spaces: the parent is at 1, and the times at 11 to 14.
fn stat(process: impl Display) -> Option<Vec<f64>> {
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
