//! The modules of `src/` form layers, as the table in `docs/architecture.md` lists them. The
//! compiler holds the crates below them, so only their dependencies are checked here.

use std::{
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{TokenStream, TokenTree};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// How the names of protobuf's crates and modules begin.
const PROTOBUF: [&str; 5] = ["wire", "pb", "prost", "pbjson", "tonic"];
/// Crates that bring I/O or a runtime with them.
const IMPURE: [&str; 7] = ["tokio", "hyper", "axum", "reqwest", "sqlx", "redis", "rustls"];

struct Layer {
    name: String,
    /// The folder under `src/` in which it may use protobuf, if any.
    protobuf_in: Option<String>,
}

fn quoted(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('`').skip(1).step_by(2)
}

/// Lowest first: the rows of the table under "Layout".
fn layers() -> Vec<Layer> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Layout")).unwrap();
    let mut layers = Vec::new();
    for row in section.lines().filter(|line| line.starts_with("| `")) {
        let cells = Vec::from_iter(row.split('|').map(str::trim));
        for name in quoted(cells[1]) {
            let protobuf_in = if cells[3] == "yes" { Some(name) } else { quoted(cells[3]).next() };
            layers.push(Layer { name: name.into(), protobuf_in: protobuf_in.map(String::from) });
        }
    }
    layers
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn files(path: PathBuf) -> Vec<PathBuf> {
    if path.is_dir() { children(&path).flat_map(files).collect() } else { vec![path] }
}

/// Each file of each layer, by its path under `src/`. Tests are left out, since they may use any
/// layer to set themselves up.
fn sources() -> Vec<(PathBuf, TokenStream)> {
    let src = Path::new(ROOT).join("src");
    let is_test = |part: &str| {
        let name = part.trim_end_matches(".rs");
        ["tests", "conformance"].contains(&name) || name.ends_with("_tests")
    };
    let mut sources = Vec::new();
    for file in children(&src).filter(|child| child.is_dir()).flat_map(files) {
        let path = file.strip_prefix(&src).unwrap().to_str().unwrap();
        if path.ends_with(".rs") && !path.split('/').any(is_test) {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            sources.push((path.into(), code.parse().unwrap()));
        }
    }
    sources
}

/// The first segment of every path from the crate's root, which is `depth` modules up.
fn imports(code: TokenStream, depth: usize) -> Vec<String> {
    let tokens = Vec::from_iter(code);
    let (mut found, mut steps_up) = (Vec::new(), 0);
    for (index, token) in tokens.iter().enumerate() {
        let is_root = match token {
            TokenTree::Group(group) => {
                found.extend(imports(group.stream(), depth.saturating_sub(steps_up)));
                steps_up = 0;
                false
            }
            TokenTree::Ident(name) => {
                steps_up = if name == "super" { steps_up + 1 } else { 0 };
                name == "crate" || steps_up == depth
            }
            _ => false,
        };
        match tokens.get(index + 3).filter(|_| is_root) {
            Some(TokenTree::Group(list)) => {
                let list = Vec::from_iter(list.stream().into_iter().map(|token| token.to_string()));
                let paths = list.split(|token| token == ",");
                found.extend(paths.filter_map(|path| path.first().cloned()));
            }
            next => found.extend(next.map(TokenTree::to_string)),
        }
    }
    found
}

fn is_one_of(families: &[&str], name: &str) -> bool {
    name.split(['_', '-']).next().is_some_and(|first| families.contains(&first))
}

/// The first name of a protobuf crate or module, however its path is spelled.
fn protobuf_in(code: TokenStream) -> Option<String> {
    code.into_iter().find_map(|token| match token {
        TokenTree::Group(group) => protobuf_in(group.stream()),
        TokenTree::Ident(name) => Some(name.to_string()).filter(|name| is_one_of(&PROTOBUF, name)),
        _ => None,
    })
}

fn rank(layers: &[Layer], path: &Path) -> usize {
    let rank = layers.iter().position(|layer| path.starts_with(&layer.name));
    rank.unwrap_or_else(|| panic!("the module of {} is not in the table", path.display()))
}

#[test]
fn every_module_is_a_layer_and_imports_only_from_those_before_it() {
    let layers = layers();
    for (path, code) in sources() {
        let allowed = &layers[..=rank(&layers, &path)];
        let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
        for import in imports(code, depth) {
            let is_allowed = allowed.iter().any(|layer| layer.name == import);
            assert!(is_allowed, "{} imports {import}", path.display());
        }
    }
}

#[test]
fn protobuf_is_used_only_where_the_table_allows_it() {
    let layers = layers();
    for (path, code) in sources() {
        let allowed_in = &layers[rank(&layers, &path)].protobuf_in;
        if !allowed_in.as_ref().is_some_and(|folder| path.starts_with(folder)) {
            assert_eq!(protobuf_in(code), None, "{}", path.display());
        }
    }
}

#[test]
fn the_crates_depend_on_neither_protobuf_nor_io() {
    let crates = Vec::from_iter(children(&Path::new(ROOT).join("crates")));
    assert!(crates.iter().any(|folder| folder.ends_with("core")));
    for folder in crates {
        let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        let manifest: toml::Table = toml::from_str(&manifest).unwrap();
        for name in manifest["dependencies"].as_table().unwrap().keys() {
            let is_barred = is_one_of(&PROTOBUF, name) || is_one_of(&IMPURE, name);
            assert!(!is_barred, "{} depends on {name}", folder.display());
        }
    }
}

#[test]
fn imports_are_found_in_lists_in_expressions_and_through_super() {
    let code = "use crate::{a::{x, y}, b}; use super::{z, super::c};
        pub(super) fn f() { crate::d::g(); super::h(); super::super::e::i() }";
    assert_eq!(imports(code.parse().unwrap(), 2), ["a", "b", "c", "d", "e"]);
}

#[test]
fn protobuf_is_found_behind_a_helper_and_not_in_a_comment() {
    let found = |code: &str| protobuf_in(code.parse().unwrap());
    assert_eq!(found("use crate::{store, wire::decision::encode};").unwrap(), "wire");
    assert_eq!(found("fn f(at: pbjson_types::Timestamp) {}").unwrap(), "pbjson_types");
    assert_eq!(found("/// On the wire.\nfn f() {}"), None);
}
