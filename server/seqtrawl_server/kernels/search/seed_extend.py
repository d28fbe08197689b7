"""Seed and extend, driven from the index."""

from seqtrawl_common.compiled import Array, kernel
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import GAVE_UP, HitBuffer
from seqtrawl_server.kernels.search.extension import Aligner, Extension, extend_segments, open_context
from seqtrawl_server.kernels.search.hsp_list import Judging, close_context, forget
from seqtrawl_server.kernels.search.pssm import Profile
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.ungapped import STRETCH, Seeder, find_anchors, make_segments


@kernel
def search_by_words(
    shard: Shard,
    profile: Profile,
    sifter: Profile,
    spelling: Array,
    contexts: Array,
    seeding: Seeding,
    extension: Extension,
    judging: Judging,
    seeder: Seeder,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> int:
    """Append the hits of these contexts. Returns how many are done; fewer than all for want of room, or by `cancel`.

    `sifter` is the profile with the scores that seeds are judged by.
    """
    x_drop, cover, register = extension.x_ungapped, extension.cover, aligner.register
    for done in range(contexts.size):
        context, first_hit, first_operation = open_context(profile, judging, contexts[done]), out.used[0], out.used[1]
        trigger = min(extension.trigger, context.cutoff) if extension.gapped else context.cutoff
        eased = Seeding(seeding.length, seeding.threshold, min(seeding.window_score, trigger), seeding.runs)
        forget(register)
        for start in range(context.start, context.end, STRETCH):
            count = find_anchors(
                shard, sifter, spelling, eased, start, min(start + STRETCH, context.end), seeder, cancel
            )
            if count != GAVE_UP:
                count = make_segments(
                    shard.text, sifter, x_drop, cover, trigger, start, count, seeder, register, out.hits
                )
            if count == GAVE_UP or not extend_segments(
                shard,
                profile,
                extension,
                judging,
                context,
                seeder.segments,
                seeder.anchors[:count],
                aligner,
                out,
                cancel,
            ):
                out.used[0], out.used[1] = first_hit, first_operation
                return done
        close_context(shard, profile, judging, first_hit, out)
    return contexts.size
