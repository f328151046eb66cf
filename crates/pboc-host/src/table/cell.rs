//! Values as spreadsheets leave them. The usual spelling of each is read without allocating.

use std::borrow::Cow;

use pboc_core::text::{narrow, printable};
use pboc_core::{Amount, Date, DateError, DateTime, Explain, Lang, say};

use super::scan::right_aligned;
use crate::error::{ErrorKind, HostError, Result};

/// One cell of a [`Row`](super::Row). Its errors name the column, the value and the cause.
#[derive(Clone, Copy, Debug)]
pub struct Cell<'a> {
    /// The name by which its column was found.
    pub(crate) heading: &'static str,
    pub(super) text: &'a str,
}

impl<'a> Cell<'a> {
    /// Without the spaces around it, or the marks that make a spreadsheet keep it as text.
    pub fn text(self) -> &'a str {
        self.text
    }

    /// The text of a card or identity number, unless a spreadsheet has destroyed it.
    pub fn code(self) -> Result<String> {
        match self.digits() {
            None if self.is_scientific() => Err(self.refuse(|_| String::new())),
            digits => Ok(digits.unwrap_or_else(|| self.text.into())),
        }
    }

    /// `None` if it is empty.
    pub fn filled(self) -> Option<Self> {
        (!self.text.is_empty()).then_some(self)
    }

    /// `N` bytes of hex. Leading zeros that a spreadsheet has dropped are put back.
    #[inline(always)]
    pub(crate) fn hex<const N: usize>(self) -> Result<[u8; N]> {
        right_aligned(self.text).map_or_else(|| self.formatted_hex(), Ok)
    }

    #[cold]
    fn formatted_hex<const N: usize>(self) -> Result<[u8; N]> {
        let spelled_out = || {
            let text = self.narrowed().replace([' ', ':'], "");
            right_aligned(text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(&text))
        };
        let bytes = self.digits().and_then(|digits| right_aligned(&digits));
        bytes.or_else(spelled_out).ok_or_else(|| {
            self.refuse(|lang| {
                say!(lang, "up to {} hex digits are needed", "应为 {} 位以内的十六进制数", 2 * N)
            })
        })
    }

    /// A whole number up to `largest`.
    #[inline(always)]
    pub(crate) fn number(self, largest: u32) -> Result<u32> {
        let plain = self.text.parse().ok().filter(|&number| number <= largest);
        plain.map_or_else(|| self.formatted_number(largest), Ok)
    }

    #[cold]
    fn formatted_number(self, largest: u32) -> Result<u32> {
        let number = self.digits().and_then(|digits| digits.parse().ok());
        number.filter(|&number| number <= largest).ok_or_else(|| {
            self.refuse(|lang| {
                say!(
                    lang,
                    "a whole number from 0 to {largest} is needed",
                    "应为 0 至 {largest} 的整数"
                )
            })
        })
    }

    /// A person's name, with one space between its words.
    pub fn name(self) -> Result<String> {
        let name = self.text.split_whitespace().collect::<Vec<_>>().join(" ");
        if printable(&name).contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.refuse(|lang| {
                say!(
                    lang,
                    "a character cannot be read; type it again, and save the file as CSV UTF-8 or as .xlsx",
                    "含有无法识别的字符；请重新输入，并另存为 CSV UTF-8 或 .xlsx"
                )
            }));
        }
        Ok(name)
    }

    pub(crate) fn yuan(self) -> Result<Amount> {
        self.text.parse().or_else(|cause: pboc_core::AmountError| {
            self.computed_yuan().ok_or_else(|| self.refuse(|lang| cause.explain(lang)))
        })
    }

    /// The figure of a total, in hundredths. It may be larger than any one amount.
    pub(crate) fn hundredths(self) -> Option<i64> {
        let bare = || self.narrowed().replace([',', ' ', '¥', '\u{FFE5}', '元'], "");
        let figure: f64 = self.digits().unwrap_or_else(bare).parse().ok()?;
        figure.is_finite().then(|| (figure * 100.0).round() as i64)
    }

    /// Whole fen as binary arithmetic leaves them, such as the 0.0999999999999943 of `=100.1-100`,
    /// or with an exponent that hides none.
    #[cold]
    fn computed_yuan(self) -> Option<Amount> {
        /// In fen. No one types a figure that is this close to another.
        const NOISE: f64 = 1e-6;
        let (mantissa, exponent) = self.text.split_once(['E', 'e']).unwrap_or((self.text, "0"));
        let decimals = mantissa.split_once('.')?.1.len() as i64;
        let shown = decimals - i64::from(exponent.parse::<i8>().ok()?);
        // In 1.250 the point may mark thousands.
        let needed = if mantissa == self.text { 7 } else { 2 };
        let fen = self.text.parse::<f64>().ok()? * 100.0;
        let is_whole = (fen - fen.round()).abs() < NOISE;
        let fits = (0.0..=f64::from(u32::MAX)).contains(&fen.round());
        (shown >= needed && is_whole && fits).then(|| Amount::from_fen(fen.round() as u32))
    }

    /// Eight digits as they are, or a date with the year first. A time after it is ignored.
    #[inline(always)]
    pub fn date(self) -> Result<Date> {
        let plain = right_aligned(self.text).filter(|_| self.text.len() == 8);
        plain.map(Date).map_or_else(|| self.formatted_date(), Ok)
    }

    #[cold]
    fn formatted_date(self) -> Result<Date> {
        let text = self.narrowed();
        let day = text.split([' ', 'T']).next().unwrap_or_default();
        let parsed = [&text, day, &self.digits().unwrap_or_default()]
            .into_iter()
            .find_map(|text| text.parse().ok());
        parsed
            .or_else(|| day_number(day))
            .ok_or_else(|| self.refuse(|lang| DateError::Date.explain(lang)))
    }

    /// `hhmmss` or `h:mm:ss`, on the given day. A date before it is ignored.
    #[inline(always)]
    pub(crate) fn time(self, Date([a, b, c, d]): Date) -> Result<DateTime> {
        let [hour, minute, second] =
            right_aligned(self.text).map_or_else(|| self.formatted_time(), Ok)?;
        Ok(DateTime([a, b, c, d, hour, minute, second]))
    }

    #[cold]
    fn formatted_time(self) -> Result<[u8; 3]> {
        let time = self.digits().and_then(|digits| right_aligned(&digits));
        time.or_else(|| clock_time(&self.narrowed())).ok_or_else(|| {
            self.refuse(|lang| {
                say!(
                    lang,
                    "a time with seconds is needed, such as 08:15:30",
                    "应为带秒的时间，如 08:15:30"
                )
            })
        })
    }

    fn narrowed(self) -> Cow<'a, str> {
        if self.text.is_ascii() {
            self.text.into()
        } else {
            self.text.chars().map(narrow).collect()
        }
    }

    /// The digits of a whole number in a spreadsheet's formats: `1,250`, `1 250`, `1250.00` or
    /// `1.250E+03`. `None` if the format hides any.
    fn digits(self) -> Option<String> {
        let text = self.narrowed();
        let digits = match text.split_once("E+").or(text.split_once("e+")) {
            Some((mantissa, exponent)) => {
                // A spreadsheet keeps 15 digits.
                let length = exponent.parse::<usize>().ok().filter(|&power| power < 15)? + 1;
                let shown = mantissa.replacen(['.', ','], "", 1);
                let (whole, decimals) = shown.split_at_checked(length)?;
                decimals.bytes().all(|digit| digit == b'0').then(|| whole.to_owned())?
            }
            None => {
                let zeros = [".0", ".00", ",0", ",00"];
                let whole =
                    zeros.iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(&text);
                let groups: Vec<_> = whole.split([',', '.', ' ', '\u{A0}', '\u{202F}']).collect();
                groups.iter().skip(1).all(|group| group.len() == 3).then(|| groups.concat())?
            }
        };
        digits.bytes().all(|digit| digit.is_ascii_digit()).then_some(digits)
    }

    /// As in `3.104E+15`.
    fn is_scientific(self) -> bool {
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        self.text.split_once(['E', 'e']).is_some_and(|(mantissa, exponent)| {
            (mantissa.contains(['.', ',']) || exponent.starts_with('+'))
                && digits(&mantissa.replacen(['.', ','], "", 1))
                && digits(exponent.trim_start_matches('+'))
        })
    }

    /// An error about this cell, with `cause` unless the cell shows a better one.
    pub(crate) fn refuse(self, cause: impl Fn(Lang) -> String) -> HostError {
        let (heading, value) =
            (self.heading, printable(&self.text.chars().take(40).collect::<String>()));
        HostError::new(ErrorKind::Input, |lang| match self.text {
            "" => say!(lang, "{heading} is empty", "{heading} 为空"),
            _ if self.is_scientific() => say!(
                lang,
                "{heading} is {value}: a spreadsheet took it for a number and lost its digits; format the column as text and export it again",
                "{heading} 为 {value}：电子表格把它当作数值，已丢失数位；请将该列设为文本后重新导出"
            ),
            _ => say!(lang, "{heading} is {value}: {}", "{heading} 为 {value}：{}", cause(lang)),
        })
    }
}

/// Takes off spaces, and the `'` or `="..."` by which people keep a spreadsheet from reading a number.
#[inline(always)]
pub(super) fn unwrap(text: &str) -> &str {
    // One range, since a test for digit or letter would guess wrong at each TAC.
    let plain = |byte: u8| (b'0'..=b'z').contains(&byte);
    match (text.as_bytes().first(), text.as_bytes().last()) {
        (Some(&first), Some(&last)) if plain(first) && plain(last) && first != b'`' => text,
        _ => unwrap_marked(text),
    }
}

#[cold]
fn unwrap_marked(text: &str) -> &str {
    let space =
        |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}' | '\0');
    let text = text.trim_matches(space);
    let formula = text.strip_prefix("=\"").and_then(|inner| inner.strip_suffix('"'));
    formula.or(text.strip_prefix(['\'', '`'])).unwrap_or(text)
}

/// Excel's count of days, which shows when a date loses its format.
fn day_number(text: &str) -> Option<Date> {
    let days: i64 = text.parse().ok().filter(|days| (30_000..80_000).contains(days))?;
    Some(Date::new(1899, 12, 30)?.at(0, 0, 0)?.plus_seconds(days * 86_400)?.date())
}

fn clock_time(text: &str) -> Option<[u8; 3]> {
    let lower = text.to_lowercase();
    let has = |words: [&str; 2]| words.iter().any(|word| lower.contains(word));
    let clock = text.split([' ', 'T']).find(|part| part.contains([':', '时']))?;
    let mut numbers = clock.split(|c: char| !c.is_ascii_digit()).filter_map(|n| n.parse().ok());
    let (hour, minute, second): (u32, _, _) = (numbers.next()?, numbers.next()?, numbers.next()?);
    let hour = match (has(["am", "上午"]), has(["pm", "下午"])) {
        (true, _) => hour % 12,
        (_, true) => hour % 12 + 12,
        _ => hour,
    };
    Some(Date::new(2000, 1, 1)?.at(hour, minute, second)?.time())
}

/// A CSV cell that a spreadsheet shows as this text. An apostrophe stands before any that it would
/// run as a formula or read as a number or a date.
pub(crate) fn spreadsheet_text(text: &str) -> String {
    let first = text.trim_start().chars().next().map(narrow);
    let numeric = text.chars().all(|c| c.is_ascii_digit() || "eE.,-/:% ".contains(c));
    let intact = text.len() < 12 && text.parse::<u64>().is_ok_and(|n| n.to_string() == text);
    let guarded = first.is_some_and(|c| "=+-@".contains(c) || (numeric && !intact));
    format!("\"{}{}\"", if guarded { "'" } else { "" }, printable(text).replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_is_rounded_only_where_no_fen_is_in_doubt() {
        let fen = |text| Cell { heading: "amount", text }.yuan().ok().map(Amount::fen);
        assert_eq!(fen("3.3000000000000003"), Some(330));
        assert_eq!(fen("0.0999999999999943"), Some(10));
        assert_eq!(fen("1.25050E+03"), Some(125_050));
        for text in ["3.305", "3.3333333333333335", "1.250", "1.25E+03", "-3.3000000000000003"] {
            assert_eq!(fen(text), None, "{text}");
        }
    }
}
