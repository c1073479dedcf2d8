//! The settings of the searches. They trade time against the chance of missing the best maximum, and none of them
//! bears on how exactly a model is scored.

use crate::optimize::{Pursuit, Round};

const fn round(iterations: usize, survivors: usize) -> Round {
    Round { iterations, survivors }
}

/// How models are scored while they are only compared.
pub struct Scoring {
    /// The relative error of a density or a probability.
    pub value_error: f64,
    /// A model is given up after so many uniformized steps, and so many more for each phase and decade of the data.
    pub steps: usize,
    pub steps_per_phase: usize,
    pub steps_per_decade: usize,
}

pub const SCORING: Scoring =
    Scoring { value_error: 1e-7, steps: 2000, steps_per_phase: 20, steps_per_decade: 400 };

/// The search at a given order.
pub struct Given {
    /// The numbers of each kind of start in `starts`.
    pub clustered_starts: usize,
    pub scattered_starts: usize,
    pub delayed_starts: usize,
    /// The most branches of a first mixture of exponentials. It needs few, and the search adds more while they gain.
    pub first_exponentials: usize,
    /// The race of the smooth starts. They seldom win on data, and mostly do on a density.
    pub smooth_rounds: [Round; 2],
    pub density_rounds: [Round; 3],
    /// Between the best smooth model and the best stages, with every phase free.
    pub last_round: Round,
    /// The iterations after which the starts of plain EM are compared.
    pub plain_iterations: usize,
    /// Within this much for each row of the best possible fit, stages have nothing left to gain.
    pub near_ceiling: f64,
    /// Up to this order, even a smooth density is best fitted with every phase as a stage of its own.
    pub few_phases: usize,
    /// On a density, a climb has converged once it gains this share of the divergence, or of a poor one.
    pub divergence_share: f64,
    pub poor_divergence: f64,
    /// The usual shares of the search's time at which the beam search begins and ends.
    pub progress: [f64; 2],
}

pub const GIVEN: Given = Given {
    clustered_starts: 20,
    scattered_starts: 12,
    delayed_starts: 8,
    first_exponentials: 24,
    smooth_rounds: [round(3, 2), round(10, 1)],
    density_rounds: [round(10, 4), round(25, 2), round(60, 1)],
    last_round: round(25, 1),
    plain_iterations: 10,
    near_ceiling: 2e-5,
    few_phases: 12,
    divergence_share: 2e-4,
    poor_divergence: 0.01,
    progress: [0.2, 0.95],
};

/// The beam search over stages. Its differences of log-likelihood are in tolerances: the gain of an iteration at
/// which a climb has converged, which is 0.002 nats on up to 10,000 rows.
pub struct Beam {
    pub start_rounds: [Round; 3],
    /// How many models are kept.
    pub width: usize,
    /// Models that differ by less than this take one place in the beam.
    pub worthwhile: f64,
    /// A move is followed while it may come within `goal` of the best model.
    pub pursuit: Pursuit,
    pub goal: f64,
    /// A move has led back to a model that was seen if it ends this near, and to that of a better move if this near.
    pub known: f64,
    pub twin: f64,
    /// How many moves from each model get their sizes balanced.
    pub finalists: usize,
    /// Stages whose means differ by less than this ratio are on their way to the same model.
    pub copy_ratio: f64,
    pub most_rounds: usize,
    /// Beyond this order the beam is dear, and runs only if its starts have shown that the data call for stages.
    pub many_phases: usize,
    /// The budget: the E-steps times the square of the order, which is about what one of them costs.
    pub work: usize,
    pub least_e_steps: usize,
    /// What is charged to it.
    pub e_steps_per_move: usize,
    pub e_steps_per_transfer: usize,
    /// The race for the single phases that are missed least, and what they may lose beyond a phase of a long stage.
    pub thinning: Round,
    pub thinning_slack: f64,
    /// The race for a branch that a mixture can do without.
    pub pruning_rounds: [Round; 2],
    /// The loss at which a simpler model is still preferred.
    pub harmless: f64,
    /// An entry with fewer expected rows than this many tolerances is unused. The last one, on which the tail
    /// rests, must have this share of that.
    pub unused: f64,
    pub unused_tail: f64,
    /// An unused stage is dropped if it takes this share of the time of one phase of the next.
    pub instant: f64,
    /// It joins the next if the log of the ratio of their rates is below this.
    pub equal_rates: f64,
    /// How many transfers of phases between stages are tried at a time, and how often.
    pub transfers: usize,
    pub most_transfers: usize,
    /// The first transfers move one in so many of a stage's phases. After a failure they move so many times fewer.
    pub transfer_divisors: [usize; 2],
    /// The iterations before the transfers, to try one, after one that gained, and at their end.
    pub first_climb: usize,
    pub trial_climb: usize,
    pub short_climb: usize,
    pub long_climb: usize,
}

pub const BEAM: Beam = Beam {
    start_rounds: [round(3, 40), round(3, 14), round(10, 6)],
    width: 2,
    worthwhile: 20.0,
    pursuit: Pursuit { iterations: 8, looks: 8, gain_to_come: 10.0 },
    goal: 100.0,
    known: 5.0,
    twin: 2.0,
    finalists: 2,
    copy_ratio: 1.3,
    most_rounds: 12,
    many_phases: 64,
    work: 50_000_000,
    least_e_steps: 1000,
    e_steps_per_move: 7,
    e_steps_per_transfer: 16,
    thinning: round(3, 1),
    thinning_slack: 250.0,
    pruning_rounds: [round(3, 2), round(20, 1)],
    harmless: 5.0,
    unused: 10.0,
    unused_tail: 1e-3,
    instant: 0.1,
    equal_rates: 0.1,
    transfers: 2,
    most_transfers: 20,
    transfer_divisors: [4, 3],
    first_climb: 4,
    trial_climb: 3,
    short_climb: 6,
    long_climb: 30,
};

/// The search among models with every jump. A noise is the rate of the random jumps, over that of the phases.
pub struct General {
    pub rounds: [Round; 3],
    /// Of the starts near the fitted CF1.
    pub noises: [f64; 2],
    /// One in so many smooth starts is tried, with jumps as likely as its own.
    pub smooth_stride: usize,
    /// The odds of going round again in a start that is a loop, and its noise.
    pub loop_odds: [f64; 2],
    pub loop_noise: f64,
    /// The noise of the start weights, over that of the jumps.
    pub weight_noise: f64,
    /// No phase of a cycle drains, so such a model may take many more uniformized steps than a chain.
    pub most_steps: usize,
}

pub const GENERAL: General = General {
    rounds: [round(20, 5), round(40, 2), round(100, 1)],
    noises: [0.003, 0.1],
    smooth_stride: 4,
    loop_odds: [0.3, 3.0],
    loop_noise: 0.03,
    weight_noise: 0.1,
    most_steps: 100_000,
};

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
    /// The weight of a new entry behind a closed one, as a share of the stage's own.
    pub faint_entry: f64,
    /// The weight of an entry in a wide gap, over the geometric mean of its neighbours'.
    pub gap_entry: f64,
    /// No new weight is below this, and no mean below this share of the time to absorption.
    pub least_weight: f64,
    pub least_mean: f64,
    /// The largest share of a stage's time that a peeled phase takes.
    pub longest_peel: f64,
    /// The factors of the means of a stage whose entry is closed and of the next one, which now gets its rows.
    pub closed_means: [f64; 2],
    /// The first part's share of the time over its share of the phases, for a cut at a half, a quarter and three.
    pub cut_times: [f64; 3],
    /// The other stages give one phase in so many to a stage that is cut in two, and to a new first stage.
    pub donated: [usize; 2],
    /// How many places where the data exceed a model are tried for a new stage.
    pub bumps: usize,
    /// A stage that is put between two others leaves itself, and the next, at least this share of their times.
    pub least_share: f64,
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
    faint_entry: 0.1,
    gap_entry: 0.3,
    least_weight: 1e-9,
    least_mean: 1e-12,
    longest_peel: 0.75,
    closed_means: [0.5, 0.7],
    cut_times: [0.9, 0.7, 0.85],
    donated: [5, 10],
    bumps: 3,
    least_share: 0.3,
};

/// The choice of stages by a criterion.
pub struct Stepwise {
    /// The nats charged for each unit of the log of a stage's size. A peak `sqrt(k)` times as narrow has as many
    /// more places where noise can make one, and this is the code length of that place.
    pub sharpness: f64,
    /// A model has at most one parameter for so many events, since a criterion says little about fewer.
    pub events_per_parameter: f64,
    /// Far more than a person can read; it only bounds the time.
    pub most_stages: usize,
    /// For the progress bar.
    pub usual_stages: usize,
    /// A refit tries single phases more and less only among so few stages. More make up for each other.
    pub few_stages: usize,
    /// Up to this size a stage changes by single phases, and above it as a real number.
    pub short_stage: usize,
    /// The relative step of the difference quotient in the size of a stage in a row.
    pub size_step: f64,
    /// The limits on the phases of stages in a row, which are lifted in turn.
    pub series_limits: [usize; 4],
    /// Beyond this limit, stages in a row only grow longer: trying new ones would take seconds.
    pub most_growing_phases: usize,
    /// The size of the stage that stands for a longer delay while stages are tried behind it, and their own phases.
    pub stand_in: usize,
    pub behind_delay: usize,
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
    /// The weight of a new branch that lies under all the data.
    pub broad_weight: f64,
    /// The shares of the data at the foot and at the top of the edge that a delay makes.
    pub edge: [f64; 2],
}

pub const STEPWISE: Stepwise = Stepwise {
    sharpness: 0.5,
    events_per_parameter: 3.0,
    most_stages: 40,
    usual_stages: 8,
    few_stages: 2,
    short_stage: 5,
    size_step: 0.02,
    series_limits: [48, 200, 700, usize::MAX],
    most_growing_phases: 200,
    stand_in: 32,
    behind_delay: 10,
    cramped: 0.85,
    gain_to_come: 1.5,
    steps_to_come: 6.0,
    near_miss: 0.5,
    far_miss: 1.0,
    finest_panels: 1_000,
    most_nodes: 8000,
    slack: 5.0,
    worthwhile: 5.0,
    iterations: 40,
    adding_rounds: [round(4, 3), round(8, 1)],
    mending_rounds: [round(2, 2), round(6, 1)],
    most_mendings: 12,
    unmoved: 1.2,
    broad_weight: 0.02,
    edge: [0.002, 0.05],
};
