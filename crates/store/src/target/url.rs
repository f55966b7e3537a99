//! libpq's grammar of connection URIs, which is not that of other URLs: it has lists of hosts, and a plus is a plus.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

/// The parameters that a URI sets, by their key words. As in libpq, the last setting counts and an empty one is none.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Parameters(BTreeMap<String, Vec<u8>>);

impl Parameters {
    /// The error never quotes the URL, which may hold a password.
    pub(super) fn parse(url: &str) -> Result<Self, &'static str> {
        let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
        let rest = rest.ok_or("must look like postgres://user@host:5432/database")?;
        let (credentials, rest) = match rest.split_once('@') {
            // An @ that follows all three is in the query.
            Some((before, after)) if !['/', '?', '='].iter().all(|&sign| before.contains(sign)) => {
                (before, after)
            }
            _ => ("", rest),
        };
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) =
            authority.split(',').map(host_and_port).collect::<Result<_, _>>()?;

        let mut parameters = Self::default();
        let hosts = hosts.join(",");
        let ports = ports.join(",");
        for (name, value) in
            [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)]
        {
            parameters.set(name, value);
        }
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').ok_or("has a parameter without =")?;
            parameters.set(name, value);
        }
        let is_text =
            |(name, value): (&String, &Vec<u8>)| name == "password" || str::from_utf8(value).is_ok();
        if parameters.0.iter().all(is_text) { Ok(parameters) } else { Err("has an escape that is not UTF-8") }
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.0.get(name)?).ok()
    }

    /// The items of a parameter that is a list.
    pub(super) fn items(&self, name: &str) -> Vec<&str> {
        self.get(name).map_or(Vec::new(), |list| list.split(',').collect())
    }

    pub(super) fn password(&self) -> Option<&[u8]> {
        self.0.get("password").map(Vec::as_slice)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    fn set(&mut self, name: &str, value: &str) {
        let name = percent_decode_str(name).decode_utf8_lossy().into_owned();
        match value {
            "" => self.0.remove(&name),
            _ => self.0.insert(name, percent_decode_str(value).collect()),
        };
    }
}

fn host_and_port(text: &str) -> Result<(&str, &str), &'static str> {
    let Some(bracketed) = text.strip_prefix('[') else {
        return Ok(text.split_once(':').unwrap_or((text, "")));
    };
    let parts = bracketed.split_once("]:").or_else(|| Some((bracketed.strip_suffix(']')?, "")));
    parts.ok_or("has an IPv6 address that is not written as [address] or [address]:port")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_read_as_libpq_reads_it() {
        for (url, expected) in [
            ("postgres://me:a/?b#c:d@h/db", "dbname=db host=h password=a/?b#c:d user=me"),
            ("postgresql://me%40there@[::1]:1,two/", "host=::1,two port=1, user=me@there"),
            ("postgres:///db?host=a,b&port=7&user=me@there&", "dbname=db host=a,b port=7 user=me@there"),
            ("postgres://me@h:1/db?port=2&port=3&dbname=&a%62=c+d%20", "ab=c+d  host=h port=3 user=me"),
        ] {
            let read = Parameters::parse(url).unwrap();
            let pairs: Vec<_> =
                read.names().map(|name| format!("{name}={}", read.get(name).unwrap())).collect();
            assert_eq!(pairs.join(" "), expected);
        }
    }

    #[test]
    fn a_malformed_url_is_refused() {
        for url in
            ["host=here", "postgres://[::1", "postgres://[::1]x", "postgres://h?ssl", "postgres://%ff@h"]
        {
            assert!(Parameters::parse(url).is_err(), "{url}");
        }
    }
}
