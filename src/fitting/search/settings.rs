//! The settings of the searches. They trade time against the chance of missing the best maximum, and none of them
//! bears on how exactly a model is scored.

use crate::optimize::Round;

const fn round(iterations: usize, survivors: usize) -> Round {
    Round { iterations, survivors }
}

/// Where a move puts a new stage. These are first guesses, which the climb after the move corrects.
pub struct Moves {
    /// The weight of a new entry, as a share of the weights around it. A small one disturbs little, and can grow.
    pub new_entry: f64,
    /// The weight of an entry that is as good as closed, as a share of what it had. Zero could never open again.
    pub ajar: f64,
    /// The first part's share of the time when a stage is cut in two. Equal parts would stay equal.
    pub even_cut: f64,
    /// The same, when the second part is only to be a short tail.
    pub late_cut: f64,
    /// A phase peeled off a stage takes this many times its share of the time.
    pub peeled_phase: f64,
    /// The phases of a new first stage are this many times as fast as those of the old one.
    pub head_speed: f64,
    /// The earliest time gets a phase of its own if the first stage is this many times as long.
    pub early_outlier: f64,
    /// A new last phase is at least this many times as slow as the phases before it.
    pub tail_slowness: f64,
    /// The new last entry's mean time, over that of the entry before it.
    pub tail_length: f64,
    /// Its weight, over that entry's.
    pub tail_weight: f64,
    /// Between two entries whose mean times differ by this ratio, there is room for another.
    pub wide_gap: f64,
    /// How far apart the halves of a branch move, as a share of its mean.
    pub branch_spread: f64,
}

pub const MOVES: Moves = Moves {
    new_entry: 0.25,
    ajar: 1e-6,
    even_cut: 0.45,
    late_cut: 0.8,
    peeled_phase: 2.5,
    head_speed: 6.0,
    early_outlier: 30.0,
    tail_slowness: 3.0,
    tail_length: 1.7,
    tail_weight: 0.1,
    wide_gap: 6.0,
    branch_spread: 0.7,
};

/// The choice of stages by a criterion.
pub struct Stepwise {
    /// The nats charged for each unit of the log of a stage's size. A peak `sqrt(k)` times as narrow has as many
    /// more places where noise can make one, and this is the code length of that place.
    pub sharpness: f64,
    /// A model has at most one parameter for so many rows, since a criterion says little about fewer.
    pub rows_per_parameter: f64,
    /// Far more than a person can read; it only bounds the time.
    pub most_stages: usize,
    /// For the progress bar.
    pub usual_stages: usize,
    /// Up to this size a stage changes by single phases, and above it as a real number.
    pub short_stage: usize,
    /// The relative step of the difference quotient in the size of a stage in a row.
    pub size_step: f64,
    /// The limits on the phases of stages in a row, which are lifted in turn.
    pub series_limits: [usize; 4],
    /// Beyond this limit, stages in a row only grow longer: trying new ones would take seconds.
    pub most_growing_phases: usize,
    /// A model that uses this share of its limit may gain from a higher one.
    pub cramped: f64,
    /// What all higher limits gain, over the last one's gain. The loss at an edge falls with the root of the order.
    pub gain_to_come: f64,
    /// What all further stages gain, over the last one's gain.
    pub steps_to_come: f64,
    /// A new stage that misses its charge by less than this many penalties may still lead somewhere.
    pub near_miss: f64,
    /// One that misses by more than this many is not worth mending.
    pub far_miss: f64,
    /// The data are compressed as for at most this order. Finer panels change no choice.
    pub finest_panels: usize,
    /// Data that compress to more nodes, as those of many decades do, get a lower limit and so coarser panels.
    pub most_nodes: usize,
    /// The tolerance of a climb, over that of a search at a given order. A choice turns on nats, not on hundredths.
    pub slack: f64,
    /// A change must gain this many tolerances.
    pub worthwhile: f64,
    /// The most iterations of one climb.
    pub iterations: usize,
    pub adding_rounds: [Round; 2],
    pub mending_rounds: [Round; 2],
    pub most_mendings: usize,
    /// A stage whose numbers have changed by less than this ratio needs no mending.
    pub unmoved: f64,
    /// How many places where the data exceed a mixture are tried for its next branch.
    pub bumps: usize,
    /// The log time around the data in which such a place may still lie.
    pub margin: f64,
    /// The weight of a new branch that lies under all the data.
    pub broad_weight: f64,
    /// The shares of the data at the foot and at the top of the edge that a delay makes.
    pub edge: [f64; 2],
}

pub const STEPWISE: Stepwise = Stepwise {
    sharpness: 0.5,
    rows_per_parameter: 3.0,
    most_stages: 40,
    usual_stages: 8,
    short_stage: 5,
    size_step: 0.02,
    series_limits: [48, 200, 700, usize::MAX],
    most_growing_phases: 200,
    cramped: 0.85,
    gain_to_come: 1.5,
    steps_to_come: 6.0,
    near_miss: 0.5,
    far_miss: 1.0,
    finest_panels: 1000,
    most_nodes: 8000,
    slack: 5.0,
    worthwhile: 5.0,
    iterations: 40,
    adding_rounds: [round(4, 3), round(8, 1)],
    mending_rounds: [round(2, 2), round(6, 1)],
    most_mendings: 12,
    unmoved: 1.2,
    bumps: 3,
    margin: 0.1,
    broad_weight: 0.02,
    edge: [0.002, 0.05],
};
