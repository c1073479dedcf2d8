//! The per-cell work of the file reader. What a whole column means is decided in Python.

pub mod instant;
pub mod number;
pub mod table;

/// The unread rest of a cell.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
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

    /// Takes a decimal mark and its digits, if they are there, as billionths.
    fn billionths(&mut self) -> i64 {
        if self.one_of(b".,").is_none() {
            return 0;
        }
        let digits = self.take_while(u8::is_ascii_digit);
        (0..9).fold(0, |sum, place| 10 * sum + digits.get(place).map_or(0, |d| i64::from(d - b'0')))
    }

    /// Takes a colon and two digits, as in minutes or seconds.
    #[inline]
    fn sixtieths(&mut self) -> Option<i64> {
        self.one_of(b":")?;
        self.integer().filter(|&(value, digits)| digits == 2 && value < 60).map(|(value, _)| value)
    }

    fn skip_spaces(&mut self) {
        self.take_while(|&byte| byte == b' ');
    }
}
