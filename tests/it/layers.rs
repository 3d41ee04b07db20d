//! The modules of `src/` form layers, in the order that `docs/architecture.md` lists them.

use std::{
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{TokenStream, TokenTree};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Lowest first: the names in the first column of the table under "Layout".
fn layers() -> Vec<String> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Layout")).unwrap();
    let cells = section.lines().filter_map(|line| line.strip_prefix("| ")?.split('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(String::from).collect()
}

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

/// Each file of a layer, without its tests, which may use any layer to set themselves up.
fn sources(layer: &str) -> Vec<(PathBuf, TokenStream)> {
    let is_source = |path: &PathBuf| {
        let name = path.to_str().unwrap().strip_prefix(ROOT).unwrap();
        name.ends_with(".rs")
            && !["tests", "laws", "conformance"].iter().any(|it| name.contains(it))
    };
    let read = |path: PathBuf| {
        let text = fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        (path, code.parse().unwrap())
    };
    files(Path::new(ROOT).join("src").join(layer)).into_iter().filter(is_source).map(read).collect()
}

/// The first segment of every path that begins with `crate::`.
fn imports(code: TokenStream) -> Vec<String> {
    let tokens = Vec::from_iter(code);
    let mut found = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        match (token, tokens.get(index + 3)) {
            (TokenTree::Group(group), _) => found.extend(imports(group.stream())),
            (TokenTree::Ident(name), Some(TokenTree::Group(list))) if name == "crate" => {
                let list = Vec::from_iter(list.stream().into_iter().map(|it| it.to_string()));
                found.extend(list.split(|it| it == ",").filter_map(|path| path.first().cloned()));
            }
            (TokenTree::Ident(name), Some(next)) if name == "crate" => found.push(next.to_string()),
            _ => {}
        }
    }
    found
}

#[test]
fn every_module_is_a_layer_and_imports_only_from_those_before_it() {
    let layers = layers();
    let entries = fs::read_dir(Path::new(ROOT).join("src")).unwrap().map(Result::unwrap);
    for folder in entries.filter(|entry| entry.path().is_dir()) {
        let layer = folder.file_name().into_string().unwrap();
        let rank = layers.iter().position(|known| *known == layer);
        let allowed = &layers[..=rank.unwrap_or_else(|| panic!("{layer} is not in the table"))];
        for (path, code) in sources(&layer) {
            for import in imports(code) {
                assert!(allowed.contains(&import), "{} imports {import}", path.display());
            }
        }
    }
}

#[test]
fn imports_are_found_in_lists_and_in_expressions() {
    let code = "use crate::{a::{x, y}, b}; fn f() { crate::c::g() }".parse().unwrap();
    assert_eq!(imports(code), ["a", "b", "c"]);
}

#[test]
fn protobuf_stays_out_of_the_services_and_everything_below_them() {
    for layer in ["store", "cache", "billing", "service"] {
        for (path, code) in sources(layer) {
            let code = code.to_string();
            let mut words = code.split(|it: char| !it.is_alphanumeric());
            let found = words.find(|word| ["pb", "prost", "pbjson", "tonic"].contains(word));
            assert_eq!(found, None, "{}", path.display());
        }
    }
}
