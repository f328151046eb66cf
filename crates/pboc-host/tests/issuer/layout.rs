//! Rules of the crate's source, which ARCHITECTURE.md states.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// Each room uses only those before it.
const ROOMS: &[&str] = &[
    "error",
    "sync",
    "names",
    "files",
    "tls",
    "sliced",
    "table",
    "keys",
    "store",
    "scheme",
    "register",
    "books",
    "apps/ecard",
    "apps/purse",
    "apps/bank",
    "apps/iterm",
    "office",
    "clearing",
    "host",
    "net",
];

struct Source {
    path: String,
    /// Its room's place in [`ROOMS`].
    level: usize,
    /// Without comments.
    code: String,
}

fn level(path: &str) -> Option<usize> {
    let is_in =
        |room: &&str| path.strip_prefix(room).is_some_and(|rest| !rest.starts_with(is_word));
    ROOMS.iter().position(is_in)
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut folders, mut found) = (vec![root.clone()], Vec::new());
    while let Some(folder) = folders.pop() {
        for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let path = file.strip_prefix(&root).unwrap().to_str().unwrap().replace('\\', "/");
            if file.is_dir() {
                folders.push(file);
            } else if path.ends_with(".rs") && !["lib.rs", "apps/mod.rs"].contains(&path.as_str()) {
                let text = fs::read_to_string(file).unwrap();
                let code =
                    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
                let level = level(&path).unwrap_or_else(|| panic!("{path} is in no room"));
                found.push(Source { path, level, code });
            }
        }
    }
    assert!(found.len() > ROOMS.len());
    found
}

/// The paths that follow `crate::`, with one level of braces spelt out.
fn crate_paths(code: &str) -> Vec<String> {
    let mut paths = Vec::new();
    for rest in code.split("crate::").skip(1) {
        let end = rest.find(|c| !is_word(c) && c != ':').unwrap_or(rest.len());
        let (stem, rest) = rest.split_at(end);
        let list = rest.strip_prefix('{').and_then(|list| list.split('}').next());
        for name in list.unwrap_or_default().split(',') {
            paths.push(format!("{stem}{}", name.trim()).replace("::", "/"));
        }
    }
    paths
}

#[test]
fn a_room_imports_only_from_those_below_it() {
    for source in sources() {
        for path in crate_paths(&source.code) {
            let is_below = level(&path).is_some_and(|level| level <= source.level);
            assert!(is_below, "{} uses crate::{path}", source.path);
        }
    }
}

/// Every room adds methods to `Host`, and calling one takes no import.
#[test]
fn a_room_calls_no_method_that_a_room_above_it_gives_the_host() {
    let sources = sources();
    let mut lowest: HashMap<&str, usize> = HashMap::new();
    for source in &sources {
        for rest in source.code.split("fn ").skip(1) {
            let name = rest.split(|c| !is_word(c)).next().unwrap();
            let level = lowest.entry(name).or_insert(source.level);
            *level = source.level.min(*level);
        }
    }
    for source in sources.iter().filter(|source| source.code.contains("Host ")) {
        let calls =
            ["self.", "host."].iter().flat_map(|receiver| source.code.split(receiver).skip(1));
        for (name, _) in calls.filter_map(|rest| rest.split_once('(')) {
            let is_above = lowest.get(name).is_some_and(|&level| level > source.level);
            assert!(!is_above, "{} calls {name}", source.path);
        }
    }
}

/// Otherwise a migration that adds a column would break it.
#[test]
fn every_statement_names_its_columns() {
    for Source { path, code, .. } in sources() {
        assert!(!code.contains("SELECT *"), "{path}");
        for rest in code.split("INSERT INTO").skip(1) {
            let after_table = rest.split_whitespace().nth(1).unwrap();
            assert!(after_table.starts_with('('), "{path}");
        }
    }
}
