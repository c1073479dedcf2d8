//! A large pool of servers or places.

use std::hint::select_unpredictable;

use super::pool::Pool;

/// Times are not negative, so they order as their bits do, and integers are chosen without a branch.
type Key = i64;
/// A member that is free, and whose last customer's departure has been reported.
const IDLE: Key = -1;
/// A leaf of the tree that holds no member.
const VACANT: Key = Key::MAX;
const FIRST_SIZE: usize = 4;

#[inline(always)]
fn key(time: f64) -> Key {
    time.to_bits() as Key
}

#[inline(always)]
fn time(key: Key) -> f64 {
    f64::from_bits(key as u64)
}

#[derive(Clone, Copy)]
struct Member {
    free_at: Key,
    leaf: usize,
}

/// A tree of losers (Knuth, The Art of Computer Programming, section 5.4.1). Unlike a heap, it replaces its least
/// entry along a path that is known beforehand. It grows on demand, so a vast limit costs nothing.
pub struct Tree {
    limit: usize,
    size: usize,
    first: Member,
    /// The loser of the match at each inner node, with the root at index 1. The length is a power of two.
    losers: Vec<Member>,
    scratch: Vec<Member>,
}

impl Tree {
    pub fn new(limit: usize) -> Self {
        let first = Member { free_at: IDLE, leaf: 0 };
        let mut pool = Self { limit, size: 1, first, losers: vec![first], scratch: Vec::new() };
        pool.rebuild(limit.min(FIRST_SIZE), |key| key);
        pool
    }

    #[cold]
    fn grow(&mut self) {
        self.rebuild(self.limit.min(2 * self.size), |key| key);
    }

    /// Plays all the matches again, with changed keys and with idle members added up to `size`.
    fn rebuild(&mut self, size: usize, mut change: impl FnMut(Key) -> Key) {
        let (width, winners) = (size.next_power_of_two(), &mut self.scratch);
        winners.clear();
        winners.resize(width, self.first);
        winners
            .extend((0..width).map(|leaf| Member { free_at: if leaf < size { IDLE } else { VACANT }, leaf }));
        self.losers[0] = self.first;
        for member in self.losers.iter().filter(|member| member.leaf < self.size) {
            winners[width + member.leaf].free_at = change(member.free_at);
        }
        self.losers.resize(width, self.first);
        for node in (1..width).rev() {
            let winner = 2 * node + usize::from(winners[2 * node + 1].free_at < winners[2 * node].free_at);
            (winners[node], self.losers[node]) = (winners[winner], winners[winner ^ 1]);
        }
        (self.first, self.size) = (winners[1], size);
    }
}

impl Pool for Tree {
    fn size(&self) -> usize {
        self.size
    }

    #[inline(always)]
    fn earliest(&mut self, now: f64, tie: f64) -> f64 {
        let latest = key(now + tie);
        if self.size < self.limit && self.first.free_at > latest {
            self.grow();
        }
        time(select_unpredictable(self.first.free_at > latest, self.first.free_at, key(now)))
    }

    #[inline(always)]
    fn occupy(&mut self, end: f64) -> Option<f64> {
        let Member { free_at: before, leaf } = self.first;
        let mut winner = Member { free_at: key(end), leaf };
        let mut node = (self.losers.len() + leaf) / 2;
        while node > 0 {
            let rival = &mut self.losers[node];
            let rival_wins = rival.free_at < winner.free_at;
            let choose = |a: Member, b: Member| Member {
                free_at: select_unpredictable(rival_wins, a.free_at, b.free_at),
                leaf: select_unpredictable(rival_wins, a.leaf, b.leaf),
            };
            (winner, *rival) = (choose(*rival, winner), choose(winner, *rival));
            node /= 2;
        }
        self.first = winner;
        (before != IDLE).then_some(time(before))
    }

    fn rewind(&mut self, now: f64, mut report: impl FnMut(f64)) {
        self.rebuild(self.size, |free_at| {
            if free_at > key(now) {
                return key(time(free_at) - now);
            }
            if free_at != IDLE {
                report(time(free_at));
            }
            IDLE
        });
    }
}
