//! The per-cell work of the file reader. What a whole column means is decided in Python.

pub mod cell;
mod duration;
pub mod instant;
mod number;
pub mod table;

/// The unread rest of a cell.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        self.0 = rest;
        taken
    }

    /// Takes the next byte if it is one of `choices`.
    #[inline]
    fn one_of(&mut self, choices: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| choices.iter().any(|choice| choice == *first))?;
        self.0 = rest;
        Some(first)
    }

    /// Takes `text` if it comes next, in any letter case.
    fn literal(&mut self, text: &str) -> bool {
        self.attempt(|rest| {
            let (head, tail) = rest.0.split_at_checked(text.len())?;
            rest.0 = tail;
            head.eq_ignore_ascii_case(text.as_bytes()).then_some(())
        })
        .is_some()
    }

    /// Takes what `read` takes if it succeeds, and nothing if it fails.
    #[inline]
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    /// Takes a run of digits, and gives their value and their count.
    #[inline]
    fn integer(&mut self) -> Option<(i64, usize)> {
        let (mut value, mut digits) = (0u64, 0);
        while let [digit @ b'0'..=b'9', rest @ ..] = self.0 {
            (value, digits) = (value.wrapping_mul(10).wrapping_add((digit - b'0').into()), digits + 1);
            self.0 = rest;
        }
        // Nineteen digits cannot have wrapped.
        Some((i64::try_from(value).ok().filter(|_| (1..=19).contains(&digits))?, digits))
    }

    /// Takes exactly `count` digits, which more may follow.
    fn digits(&mut self, count: usize) -> Option<i64> {
        let (head, tail) = self.0.split_at_checked(count)?;
        let (value, _) = Cursor(head).integer().filter(|&(_, digits)| digits == count)?;
        self.0 = tail;
        Some(value)
    }

    /// Takes a decimal mark and its digits, if they are there, as billionths.
    #[inline]
    fn billionths(&mut self) -> i64 {
        if self.one_of(b".,").is_none() {
            return 0;
        }
        let digits = self.take_while(u8::is_ascii_digit);
        (0..9).fold(0, |sum, place| 10 * sum + digits.get(place).map_or(0, |d| i64::from(d - b'0')))
    }

    /// Takes a separator and two digits, as in minutes or seconds.
    #[inline]
    fn field(&mut self, separator: u8) -> Option<i64> {
        self.attempt(|rest| {
            rest.one_of(&[separator])?;
            rest.integer().filter(|&(_, digits)| digits == 2).map(|(value, _)| value)
        })
    }

    fn word(&mut self) -> &'a [u8] {
        self.take_while(u8::is_ascii_alphabetic)
    }

    /// Skips spaces, with the unbreakable ones that locales put before a unit or `PM`.
    #[inline]
    fn skip_spaces(&mut self) {
        while let [b' ', rest @ ..] | [0xc2, 0xa0, rest @ ..] | [0xe2, 0x80, 0xaf, rest @ ..] = self.0 {
            self.0 = rest;
        }
    }
}

/// Whether a word is one of `choices`, in any letter case.
fn is_among(word: &[u8], choices: &[&str]) -> bool {
    choices.iter().any(|choice| word.eq_ignore_ascii_case(choice.as_bytes()))
}
