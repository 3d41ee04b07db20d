//! Words and numbers, however they are spelled.

use strum::VariantArray;
use url::Url;

use crate::{
    account::State,
    subscription::Status,
    text::{quoted, suggest},
};

/// Lower-case letters and digits only, so that `Past Due`, `past-due` and `pastDue` are one word.
pub fn squash(text: &str) -> String {
    text.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Drops padding, including the invisible kinds that copying and pasting leaves behind.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|letter: char| {
        letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{feff}')
    })
}

/// Empty, or a database's way to write that.
pub fn is_blank(text: &str) -> bool {
    let text = trim(text);
    text.is_empty() || text == "\\N" || text.eq_ignore_ascii_case("null")
}

/// An enum whose variants have names.
pub trait Word: VariantArray + Copy + Into<&'static str> {}
impl<T: VariantArray + Copy + Into<&'static str>> Word for T {}

pub fn find_word<T: Word>(text: &str, synonyms: &[(&str, T)]) -> Option<T> {
    let wanted = squash(text);
    let spelled = |name: &str| name.bytes().filter(|byte| *byte != b'_').eq(wanted.bytes());
    let named = T::VARIANTS.iter().map(|variant| ((*variant).into(), *variant));
    named.chain(synonyms.iter().copied()).find(|(name, _)| spelled(name)).map(|(_, word)| word)
}

pub fn word<T: Word>(text: &str, synonyms: &[(&str, T)]) -> Result<T, String> {
    find_word(text, synonyms).ok_or_else(|| {
        let names: Vec<&str> = T::VARIANTS.iter().map(|variant| (*variant).into()).collect();
        let hint = suggest::hint(text, names.iter().copied());
        format!("{} is not one of {}{hint}", quoted(text), names.join(", "))
    })
}

pub fn status(text: &str) -> Result<Status, String> {
    let synonyms = [
        ("cancelled", Status::Canceled),
        ("trial", Status::Trialing),
        ("trialling", Status::Trialing),
        ("on_trial", Status::Trialing),
        ("in_trial", Status::Trialing),
        ("incomplete_expired", Status::Incomplete),
    ];
    word(text, &synonyms)
}

pub fn state(text: &str) -> Result<State, String> {
    word(text, &[])
}

pub fn flag(text: &str) -> Result<bool, String> {
    match trim(text).to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "on" | "1" | "1.0" => Ok(true),
        "false" | "f" | "no" | "n" | "off" | "0" | "0.0" => Ok(false),
        _ => Err(format!("{} is neither true nor false", quoted(text))),
    }
}

/// Takes `5.0` and `1E+03`, as spreadsheets write them, but not `1.000`, which may be one or a thousand.
pub fn count<T: std::str::FromStr>(text: &str) -> Result<T, String> {
    let whole = match trim(text).split_once(['.', ',']) {
        Some((whole, "0" | "00")) => whole,
        _ => trim(text),
    };
    expand(whole)
        .as_deref()
        .unwrap_or(whole)
        .parse()
        .map_err(|_| format!("{} is not a whole number in range, in plain digits", quoted(text)))
}

/// The digits of a number such as `1.5E+03`, and the power of ten that they are multiplied by.
fn scientific(text: &str) -> Option<(String, i32)> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = [whole, fraction.trim_end_matches('0')].concat();
    let power = i32::from(exponent.parse::<i8>().ok()?) + 1 - i32::try_from(digits.len()).ok()?;
    (whole.len() == 1 && digits.bytes().all(|byte| byte.is_ascii_digit()))
        .then_some((digits, power))
}

/// A spreadsheet rounds to six digits, so a longer number with as many has lost the rest.
fn expand(text: &str) -> Option<String> {
    let (digits, power) =
        scientific(text).filter(|(digits, power)| digits.len() < 6 || *power == 0)?;
    Some(digits + &"0".repeat(power.try_into().ok()?))
}

/// Whether a spreadsheet seems to have made a rounded number of an id.
pub fn is_mangled(text: &str) -> bool {
    text.contains('+') && scientific(text).is_some()
}

pub fn http_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(trim(text)).ok();
    url.filter(|url| matches!(url.scheme(), "http" | "https") && url.has_host())
        .ok_or_else(|| "must be an http:// or https:// URL".into())
}

/// The token in an `Authorization` header.
pub fn bearer(authorization: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = authorization.split_at_checked(7)?;
    scheme.eq_ignore_ascii_case(b"bearer ").then(|| token.trim_ascii())
}
