"""The S-BORM algorithm of Byun, de Oliveira and Royset (2023). It finds designs and proves nothing."""
