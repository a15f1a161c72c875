name: napari-variational
display_name: Variational Denoising
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-variational.denoise
      title: Denoise
      python_name: napari_variational._widgets.docks.denoise:DenoiseWidget
    - id: napari-variational.deconvolve
      title: Deconvolve
      python_name: napari_variational._widgets.deconvolve.dock:DeconvolveWidget
    - id: napari-variational.noise
      title: Estimate noise
      python_name: napari_variational._widgets.docks.estimate_noise:NoiseWidget
    - id: napari-variational.weight
      title: Choose weight
      python_name: napari_variational._widgets.docks.choose_weight:WeightWidget
    - id: napari-variational.compare
      title: Compare
      python_name: napari_variational._widgets.docks.compare:CompareWidget
    - id: napari-variational.measure
      title: Measure
      python_name: napari_variational._widgets.measure.dock:MeasureWidget
    - id: napari-variational.batch
      title: Denoise folder
      python_name: napari_variational._widgets.docks.denoise_folder:BatchWidget
    - id: napari-variational.guide
      title: Which model?
      python_name: napari_variational._widgets.docks.model_guide:GuideWidget
    - id: napari-variational.hybrid
      title: Hybrid
      python_name: napari_variational._widgets.docks.model:HybridWidget
    - id: napari-variational.tv
      title: Total variation
      python_name: napari_variational._widgets.docks.model:TVWidget
    - id: napari-variational.l1_tv
      title: L1 total variation
      python_name: napari_variational._widgets.docks.model:L1TVWidget
    - id: napari-variational.tv_hilbert
      title: TV-Hilbert
      python_name: napari_variational._widgets.docks.model:TVHilbertWidget
    - id: napari-variational.bregman_tv
      title: Iterative regularisation
      python_name: napari_variational._widgets.docks.model:BregmanTVWidget
    - id: napari-variational.tv_packets
      title: TV with wavelet packets
      python_name: napari_variational._widgets.docks.model:TVPacketsWidget
    - id: napari-variational.high_order
      title: High-order TV
      python_name: napari_variational._widgets.docks.model:HighOrderTVWidget
    - id: napari-variational.laplace
      title: Total Laplace
      python_name: napari_variational._widgets.docks.model:TotalLaplaceWidget
    - id: napari-variational.hessian
      title: Bounded Hessian
      python_name: napari_variational._widgets.docks.model:BoundedHessianWidget
    - id: napari-variational.tv_laplace
      title: TV-Laplace
      python_name: napari_variational._widgets.docks.model:TVLaplaceWidget
    - id: napari-variational.tv_hessian
      title: TV-Hessian
      python_name: napari_variational._widgets.docks.model:TVHessianWidget
    - id: napari-variational.tgv
      title: Total generalised variation
      python_name: napari_variational._widgets.docks.model:TGVWidget
    - id: napari-variational.infconv
      title: Infimal convolution
      python_name: napari_variational._widgets.docks.model:InfConvWidget
    - id: napari-variational.cep2
      title: CEP2-L²
      python_name: napari_variational._widgets.docks.model:CEP2Widget
    - id: napari-variational.curvature
      title: Total curvature
      python_name: napari_variational._widgets.docks.model:TotalCurvatureWidget
    - id: napari-variational.destripe
      title: Destripe
      python_name: napari_variational._widgets.docks.model:DestripeWidget
    - id: napari-variational.rings
      title: Rings
      python_name: napari_variational._widgets.docks.model:RingsWidget
    - id: napari-variational.read
      title: Read with calibration
      python_name: napari_variational._widgets.files.reader:get_reader
    - id: napari-variational.write_ome_tiff
      title: Write OME-TIFF
      python_name: napari_variational._widgets.files.writer:write_ome_tiff
    - id: napari-variational.write_ome_zarr
      title: Write OME-Zarr
      python_name: napari_variational._widgets.files.writer:write_ome_zarr
    - id: napari-variational.write_nifti
      title: Write NIfTI
      python_name: napari_variational._widgets.files.writer:write_nifti
    - id: napari-variational.write_dicom
      title: Write DICOM
      python_name: napari_variational._widgets.files.writer:write_dicom
    - id: napari-variational.write_mrc
      title: Write MRC
      python_name: napari_variational._widgets.files.writer:write_mrc
    - id: napari-variational.write_nrrd
      title: Write NRRD
      python_name: napari_variational._widgets.files.writer:write_nrrd
    - id: napari-variational.open_files
      title: Open with calibration…
      python_name: napari_variational._widgets.files.dialogs:open_files
    - id: napari-variational.open_folder
      title: Open folder with calibration…
      python_name: napari_variational._widgets.files.dialogs:open_folder
    - id: napari-variational.sample_cells
      title: Cells (shot noise)
      python_name: napari_variational._samples:cells_layer
    - id: napari-variational.sample_stack
      title: Cell stack (3-D, unequal spacing)
      python_name: napari_variational._samples:stack_layer
    - id: napari-variational.sample_blurred_stack
      title: Blurred stack
      python_name: napari_variational._samples:blurred_stack_layer
    - id: napari-variational.sample_time_lapse
      title: Time-lapse (drift, bleaching and sparks)
      python_name: napari_variational._samples:time_lapse_layer
    - id: napari-variational.sample_photograph
      title: Cameraman (Gaussian noise)
      python_name: napari_variational._samples:photograph_layer
    - id: napari-variational.sample_salted
      title: Cameraman (salt and pepper)
      python_name: napari_variational._samples:salted_layer
  readers:
    # Not plain TIFF, PNG or JPEG: napari would ask which reader to use for each of them.
    - command: napari-variational.read
      accepts_directories: true
      filename_patterns: [
        "*.ome.tif", "*.ome.tiff", "*.ome.btf", "*.ome.tf2", "*.ome.tf8", "*.companion.ome",
        "*.zarr", "*.lsm", "*.stk", "*.czi", "*.nd2", "*.lif",
        "*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.dcm", "*.dicom", "*.ima",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz",
        "*.nrrd", "*.nhdr", "*.h5", "*.hdf5", "*.hdf", "*.he5",
        "*.ims", "*.dv", "*.r3d", "*.mha", "*.mhd", "*.dm3", "*.dm4",
      ]
  writers:
    - command: napari-variational.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image+"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-variational.write_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image+"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-variational.write_nifti
      display_name: NIfTI
      layer_types: ["image+"]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-variational.write_dicom
      display_name: DICOM
      layer_types: ["image+"]
      filename_extensions: [".dicom", ".dcm"]
    - command: napari-variational.write_mrc
      display_name: MRC
      layer_types: ["image+"]
      filename_extensions: [".mrc", ".mrcs"]
    - command: napari-variational.write_nrrd
      display_name: NRRD
      layer_types: ["image+"]
      filename_extensions: [".nrrd"]
  widgets:
    - {command: napari-variational.denoise, display_name: Denoise}
    - {command: napari-variational.deconvolve, display_name: Deconvolve}
    - {command: napari-variational.noise, display_name: Estimate noise}
    - {command: napari-variational.weight, display_name: Choose weight}
    - {command: napari-variational.compare, display_name: Compare}
    - {command: napari-variational.measure, display_name: Measure}
    - {command: napari-variational.batch, display_name: Denoise folder}
    # napari lists these in one menu, with no separators. This one is the heading of the models.
    - {command: napari-variational.guide, display_name: "——— Which model? ———"}
    - {command: napari-variational.hybrid, display_name: Hybrid}
    - {command: napari-variational.tv, display_name: Total variation}
    - {command: napari-variational.l1_tv, display_name: L1 total variation}
    - {command: napari-variational.tv_hilbert, display_name: TV-Hilbert}
    - {command: napari-variational.bregman_tv, display_name: Iterative regularisation}
    - {command: napari-variational.tv_packets, display_name: TV with wavelet packets}
    - {command: napari-variational.high_order, display_name: High-order TV}
    - {command: napari-variational.laplace, display_name: Total Laplace}
    - {command: napari-variational.hessian, display_name: Bounded Hessian}
    - {command: napari-variational.tv_laplace, display_name: TV-Laplace}
    - {command: napari-variational.tv_hessian, display_name: TV-Hessian}
    - {command: napari-variational.tgv, display_name: Total generalised variation}
    - {command: napari-variational.infconv, display_name: Infimal convolution}
    - {command: napari-variational.cep2, display_name: CEP2-L²}
    - {command: napari-variational.curvature, display_name: Total curvature}
    - {command: napari-variational.destripe, display_name: Destripe}
    - {command: napari-variational.rings, display_name: Rings}
  sample_data:
    - {command: napari-variational.sample_cells, key: cells, display_name: "Cells (shot noise)"}
    - {command: napari-variational.sample_stack, key: stack, display_name: "Cell stack (3-D, unequal spacing)"}
    - {command: napari-variational.sample_blurred_stack, key: blurred_stack, display_name: "Blurred stack"}
    - {command: napari-variational.sample_time_lapse, key: time_lapse, display_name: "Time-lapse (drift, bleaching and sparks)"}
    - {command: napari-variational.sample_photograph, key: photograph, display_name: "Cameraman (Gaussian noise)"}
    - {command: napari-variational.sample_salted, key: salted, display_name: "Cameraman (salt and pepper)"}
  submenus:
    - {id: variational_edges, label: "Denoise: sharp edges"}
    - {id: variational_smooth, label: "Denoise: smooth shading"}
    - {id: variational_texture, label: "Denoise: texture and stripes"}
  menus:
    napari/file/io_utilities:
      - command: napari-variational.open_files
      - command: napari-variational.open_folder
    napari/layers/filter:
      - {command: napari-variational.denoise, group: variational_1_tools}
      - {command: napari-variational.deconvolve, group: variational_1_tools}
      - {command: napari-variational.noise, group: variational_1_tools}
      - {command: napari-variational.weight, group: variational_1_tools}
      - {command: napari-variational.compare, group: variational_1_tools}
      - {command: napari-variational.measure, group: variational_1_tools}
      - {command: napari-variational.batch, group: variational_1_tools}
      - {submenu: variational_edges, group: variational_2_models}
      - {submenu: variational_smooth, group: variational_2_models}
      - {submenu: variational_texture, group: variational_2_models}
    variational_edges:
      - command: napari-variational.tv
      - command: napari-variational.l1_tv
      - command: napari-variational.tv_hilbert
      - command: napari-variational.bregman_tv
      - command: napari-variational.curvature
    variational_smooth:
      - command: napari-variational.high_order
      - command: napari-variational.laplace
      - command: napari-variational.hessian
      - command: napari-variational.tv_laplace
      - command: napari-variational.tv_hessian
      - command: napari-variational.tgv
      - command: napari-variational.infconv
      - command: napari-variational.cep2
    variational_texture:
      - command: napari-variational.hybrid
      - command: napari-variational.tv_packets
      - command: napari-variational.destripe
      - command: napari-variational.rings
