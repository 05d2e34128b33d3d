"""PLINK's genotype files."""

from varsel._formats.plink.file import PlinkFile, open_plink

__all__ = ["PlinkFile", "open_plink"]
