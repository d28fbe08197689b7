"""Seed and extend, as in gapped BLAST (Altschul et al. 1997), but driven from the database's index.

In: a PSSM and a shard. Out: HSPs with E-values.
"""

from typing import Annotated

from seqtrawl_common.compiled import I16, I64, U8, kernel
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import GAVE_UP, HitBuffer
from seqtrawl_server.kernels.search.extension import Aligner, Context, Extension, extend_gapped, next_context
from seqtrawl_server.kernels.search.hsp_list import Significance, clear_hsp_list, close_context
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.spaced_seeds import SeedTables, find_spaced_seeds
from seqtrawl_server.kernels.search.ungapped import QUERY_CHUNK, Seeder, find_seeds, make_ungapped_hsps


@kernel
def seed_and_extend(
    shard: Shard,
    pssm: Pssm,
    seed_pssm: Pssm,
    query_ranks: U8,
    contexts: I64,
    seeding: Seeding,
    tables: SeedTables,
    extension: Extension,
    significance: Significance,
    seeder: Seeder,
    aligner: Annotated[Aligner, I16],
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append the hits of these contexts. Returns how many are done; fewer than all for want of room, or by `cancel`.

    `seed_pssm` is the PSSM with the scores for the ungapped stages.
    """
    x_drop, cover, hsp_list = extension.x_ungapped, extension.cover, aligner.hsp_list
    context = Context(0, 0, 0, 0.0, 0)
    for done in range(contexts.size):
        context = next_context(pssm, significance, contexts[done], context)
        first_hit, first_operation = out.used[0], out.used[1]
        trigger = min(extension.trigger, context.cutoff) if extension.gapped else context.cutoff
        capped = Seeding(
            seeding.length,
            seeding.threshold,
            min(seeding.window_score, trigger),
            seeding.mask_table,
            seeding.long_length,
        )
        clear_hsp_list(hsp_list)
        for start in range(context.start, context.end, QUERY_CHUNK):
            end = min(start + QUERY_CHUNK, context.end)
            if tables.shapes.masks.size:
                count = find_spaced_seeds(
                    shard.text, seed_pssm, tables, capped.window_score, start, end, seeder, cancel
                )
            else:
                count = find_seeds(shard, seed_pssm, query_ranks, capped, start, end, seeder, cancel)
            if count != GAVE_UP:
                count = make_ungapped_hsps(
                    shard.text, seed_pssm, x_drop, cover, trigger, start, count, seeder, hsp_list, out.hits
                )
            if count == GAVE_UP or not extend_gapped(
                shard,
                pssm,
                extension,
                significance,
                context,
                seeder.hsps,
                seeder.seeds[:count],
                aligner,
                out,
                cancel,
            ):
                out.used[0], out.used[1] = first_hit, first_operation
                return done
        close_context(shard, pssm, significance, first_hit, out)
    return contexts.size
