//! "Did you mean" hints.

/// `; did you mean "x"?` for the valid name nearest to a typo, or nothing if none is close.
pub fn hint<'a>(typo: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    nearest(typo, names).map(|name| format!("; did you mean {name:?}?")).unwrap_or_default()
}

pub fn nearest<'a>(typo: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typo: String = typo.to_lowercase().chars().take(256).collect();
    let furthest = (typo.chars().count() / 3).max(1);
    names
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(&typo, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= furthest)
        .min()
        .map(|(_, name)| name)
}
