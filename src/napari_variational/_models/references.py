"""The papers that the models come from. One has a DOI here only if that was checked."""

from typing import NamedTuple


class Reference(NamedTuple):
    """A paper. Each author is written as ``"Family, G. N."``."""

    authors: tuple[str, ...]
    year: int
    title: str
    where: str = ""
    doi: str = ""

    def short(self) -> str:
        """Enough to find it, within a sentence."""
        names = [author.split(",")[0] for author in self.authors]
        who = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        return f"{who} {self.year}, " + (f"doi:{self.doi}" if self.doi else f'"{self.title}"')

    def full(self) -> str:
        """As in a list of references."""
        parts = f"{', '.join(self.authors)} ({self.year})", self.title, self.where
        return (
            ". ".join(filter(None, parts)) + "." + f" https://doi.org/{self.doi}" * bool(self.doi)
        )


AUJOL_GILBOA = Reference(
    ("Aujol, J.-F.", "Gilboa, G."),
    2004,
    "Implementation and parameter selection for BV-Hilbert space regularizations",
    "Report, University of California, Los Angeles",
)
BREDIES = Reference(
    ("Bredies, K.", "Kunisch, K.", "Pock, T."),
    2010,
    "Total generalized variation",
    "SIAM Journal on Imaging Sciences 3(3), 492-526",
    "10.1137/090769521",
)
BUADES = Reference(
    ("Buades, A.", "Coll, B.", "Morel, J.-M."),
    2005,
    "A non-local algorithm for image denoising",
    "IEEE Conference on Computer Vision and Pattern Recognition 2, 60-65",
    "10.1109/CVPR.2005.38",
)
CHAMBOLLE_LIONS = Reference(
    ("Chambolle, A.", "Lions, P.-L."),
    1997,
    "Image recovery via total variation minimization and related problems",
    "Numerische Mathematik 76(2), 167-188",
    "10.1007/s002110050258",
)
FEHRENBACH = Reference(
    ("Fehrenbach, J.", "Weiss, P.", "Lorenzo, C."),
    2012,
    "Variational algorithms to remove stationary noise: applications to microscopy imaging",
    "IEEE Transactions on Image Processing 21(10), 4420-4430",
    "10.1109/TIP.2012.2206037",
)
GUO = Reference(
    ("Guo, M.", "Li, Y.", "Su, Y.", "others"),
    2020,
    "Rapid image deconvolution and multiview fusion for optical microscopy",
    "Nature Biotechnology 38, 1337-1346",
)
JIA = Reference(
    ("Jia, R.-Q.", "Zhao, H.", "Zhao, W."),
    2009,
    "Convergence analysis of the Bregman method for the variational model of image denoising",
)
LI = Reference(
    ("Li, Q.", "Micchelli, C. A.", "Shen, L.", "Xu, Y."),
    2012,
    "A proximity algorithm accelerated by Gauss-Seidel iterations for L1/TV denoising models",
    "Inverse Problems 28(9), 095003",
)
LU = Reference(
    ("Lu, W.", "Duan, J.", "Qiu, Z.", "Pan, Z.", "Liu, R. W.", "Bai, L."),
    2016,
    "Implementation of high-order variational models made easy for image processing",
    "Mathematical Methods in the Applied Sciences 39(14), 4208-4233",
    "10.1002/mma.3858",
)
LUCY = Reference(
    ("Lucy, L. B.",),
    1974,
    "An iterative technique for the rectification of observed distributions",
    "The Astronomical Journal 79(6), 745-754",
)
MAGGIONI = Reference(
    ("Maggioni, M.", "Boracchi, G.", "Foi, A.", "Egiazarian, K."),
    2012,
    "Video denoising, deblocking, and enhancement through separable 4-D nonlocal spatiotemporal "
    "transforms",
    "IEEE Transactions on Image Processing 21(9), 3952-3966",
    "10.1109/TIP.2012.2199324",
)
OSHER = Reference(
    ("Osher, S.", "Burger, M.", "Goldfarb, D.", "Xu, J.", "Yin, W."),
    2005,
    "An iterative regularization method for total variation-based image restoration",
    "Multiscale Modeling and Simulation 4",
    "10.1137/040605412",
)
RICHARDSON = Reference(
    ("Richardson, W. H.",),
    1972,
    "Bayesian-based iterative method of image restoration",
    "Journal of the Optical Society of America 62(1), 55-59",
)
RUDIN = Reference(
    ("Rudin, L. I.", "Osher, S.", "Fatemi, E."),
    1992,
    "Nonlinear total variation based noise removal algorithms",
    "Physica D 60, 259-268",
    "10.1016/0167-2789(92)90242-F",
)
VERAART = Reference(
    (
        "Veraart, J.",
        "Novikov, D. S.",
        "Christiaens, D.",
        "Ades-Aron, B.",
        "Sijbers, J.",
        "Fieremans, E.",
    ),
    2016,
    "Denoising of diffusion MRI using random matrix theory",
    "NeuroImage 142, 394-406",
    "10.1016/j.neuroimage.2016.08.016",
)
YU_SAPIRO = Reference(
    ("Yu, G.", "Sapiro, G."),
    2011,
    "DCT image denoising: a simple and effective image denoising algorithm",
    "Image Processing On Line 1, 292-296",
    "10.5201/ipol.2011.ys-dct",
)
ZHAO = Reference(
    ("Zhao, H.",),
    2010,
    "Numerical algorithms for discrete models of image denoising",
    "PhD thesis, University of Alberta",
)
