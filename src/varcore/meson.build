cc = meson.get_compiler('c')
if not cc.compiles('typedef double vec __attribute__((vector_size(16)));', name: 'vector types')
  error('varcore needs GCC or Clang (on Windows, set CC=clang-cl).')
endif

cython_args = [
  '-Xboundscheck=False,wraparound=False,cdivision=True,initializedcheck=False',
  '-I' + meson.project_source_root() / 'src',
]
libm = cc.find_library('m', required: false)

# The vector loops are one source, compiled once per instruction set and chosen at run time.
# -ffast-math stays off: it would make the whole process flush subnormals.
instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma', '-mpopcnt'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512bw', '-mavx512vl', '-mfma', '-mpopcnt'],
  }
  dispatch_args = ['-DVARCORE_X86']
endif

foreach name, flags : instruction_sets
  py.extension_module(
    '_loops_' + name,
    '_loops.pyx',
    cython_args: cython_args + ['--module-name', 'varcore._loops_' + name],
    c_args: flags + cc.get_supported_arguments('-ffp-contract=fast', '-Wno-unused-function'),
    dependencies: libm,
    subdir: 'varcore',
    install: true,
  )
endforeach

kernels = ['_blocks', '_dense', '_dispatch', '_fits', '_gate', '_moves', '_priors', '_rows', '_sampling', '_sparse', '_stack', '_steps', '_subsets', '_tails', '_vcf']
foreach name : kernels + ['cython_api']
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: dispatch_args,
    dependencies: libm,
    subdir: 'varcore',
    install: true,
  )
endforeach

foreach name : kernels
  py.install_sources(name + '.pyi', subdir: 'varcore')
endforeach
py.install_sources('__init__.py', 'cython_api.pxd', 'py.typed', subdir: 'varcore')
