"""Help pages that list the models, from their registries."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand


class CommandWithModels(TyperCommand):
    """Loads the models only when its help is shown, so that the rest starts quickly."""

    def describe_models(self) -> list[str]:
        raise NotImplementedError

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        self.epilog = "\n\n".join(self.describe_models())
        super().format_epilog(ctx, formatter)


class FitCommand(CommandWithModels):
    def describe_models(self) -> list[str]:
        from fmado_dist.models.fields.registry import pairwise_fields
        from fmado_dist.models.hierarchies import HIERARCHIES

        return [
            f"Pairwise likelihood models: {', '.join(pairwise_fields())}.",
            f"Bayesian models: {', '.join(HIERARCHIES)}.",
        ]


class WindCommand(CommandWithModels):
    def describe_models(self) -> list[str]:
        from fmado_dist.analysis.losses.wind import DEFAULT_MODELS
        from fmado_dist.models.fields.registry import pairwise_fields

        return [f"Models: {', '.join(pairwise_fields())}. Default: {', '.join(DEFAULT_MODELS)}."]
